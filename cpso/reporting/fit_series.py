"""A fit's data and its model's values at a point, for drawing and for export."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.lowering.tables import read_grid
from cpso.model.arrays import Floats
from cpso.model.model import Fit, Model
from cpso.reporting.points import finite, read_point
from cpso.schema import problem as schema
from cpso.schema.errors import InvalidProblem, refusal
from cpso.schema.limits import Limits

_MOST_POINTS = 200_000  # about 15 MB of JSON, and more than a chart has pixels
_CURVE_POINTS = 400  # enough to look smooth across a chart
_MOST_CELLS_REREAD = 100_000  # a fraction of a second; only small data needs a finer curve
_SAME = 1e-9  # of the largest value: two evaluations of one formula differ by rounding only
_DEFAULT_LIMITS = Limits()

Numbers = list[float | None]


class Curve(BaseModel):
    xs: Numbers = Field(description="Values of the predictor, ascending")
    ys: Numbers


class FitSeries(BaseModel):
    """Each list has a value for each point, in the order of the data."""

    count: int = Field(description="Points in the data. Of over 200,000, every n-th is listed")
    predictors: dict[str, Numbers]
    observed: Numbers
    fitted: Numbers
    residuals: Numbers = Field(description="Observed less fitted, divided by sigma if it is given")
    curve: Curve | None = Field(
        description="With one predictor and few points: the model between them too"
    )


def fit_series(
    model: Model,
    x: Mapping[str, Any],
    limits: Limits = _DEFAULT_LIMITS,
    *,
    for_drawing: bool = True,
) -> FitSeries:
    """Raises InvalidProblem if the problem is no fit. An export has every point, and no curve."""
    if (fit := model.fit) is None:
        raise refusal("Only a problem with 'fit' has data to draw. Ask for such a job's.", "fit")
    values = Evaluator([fit.observed, fit.fitted, fit.residuals]).at(read_point(model, x))
    observed, fitted, residuals = values.reshape(3, -1)
    listed = slice(None, None, -(-observed.size // _MOST_POINTS) if for_drawing else 1)
    return FitSeries(
        count=observed.size,
        predictors={name: _numbers(column[listed]) for name, column in fit.predictors.items()},
        observed=_numbers(observed[listed]),
        fitted=_numbers(fitted[listed]),
        residuals=_numbers(-residuals[listed]),
        curve=_curve(model, fit, x, fitted, limits) if for_drawing else None,
    )


def _numbers(values: Floats) -> Numbers:
    return [finite(value) for value in values.tolist()]


def _curve(
    model: Model, fit: Fit, x: Mapping[str, Any], fitted: Floats, limits: Limits
) -> Curve | None:
    """Reads the problem again with further points among its data.

    That is the same model only if each point's value depends on that point alone. So it is done
    with the new points in front, and kept only if the data's own fitted values stay as they were.
    """
    if len(fit.predictors) != 1 or fitted.size >= _CURVE_POINTS or model.problem.outputs:
        return None
    (predictor,) = fit.predictors.values()
    grid = np.linspace(predictor.min(), predictor.max(), _CURVE_POINTS)
    try:
        denser = check(_with_points(model.problem, predictor, grid), limits)
        if denser.fit is None or denser.fit.fitted.size != grid.size + fitted.size:
            return None
        values = Evaluator([denser.fit.fitted]).at(read_point(denser, x))
    except (InvalidProblem, ValueError):
        return None
    xs = np.concatenate([grid, predictor])
    rounding = _SAME * np.abs(fitted[np.isfinite(fitted)]).max(initial=0)
    is_same = np.allclose(values[grid.size :], fitted, 0, rounding, equal_nan=True)
    if not is_same or not all(np.array_equal(p, xs) for p in denser.fit.predictors.values()):
        return None
    order = np.argsort(xs)
    return Curve(xs=_numbers(xs[order]), ys=_numbers(values[order]))


def _with_points(problem: schema.Problem, predictor: Floats, grid: Floats) -> dict[str, Any]:
    """The bare fit, with `grid` before its predictor's values and filler before its other data."""

    def longer(column: Floats) -> Numbers:
        # A table may have rows that the fit skips, so its column may hold more than the predictor.
        is_predictor = np.isin(predictor, column).all()
        filler = np.resize(column[~np.isnan(column)], grid.size)
        return _numbers(np.concatenate([grid if is_predictor else filler, column]))

    document = problem.to_document()
    document["fit"] = problem.fit.formula if isinstance(problem.fit, schema.Fit) else problem.fit
    document["constraints"] = []
    for name, value in problem.parameters.items():
        if isinstance(value, list) and np.shape(value) == predictor.shape:
            document["parameters"][name] = longer(np.array(value, dtype=float))
    for name, table in (problem.tables or {}).items():
        cells = read_grid(table, _MOST_CELLS_REREAD)
        columns = [longer(cells.amounts(k)) for k in range(len(cells.names))]
        rows = [dict(zip(cells.names, row, strict=True)) for row in zip(*columns, strict=True)]
        document["tables"][name] = {
            "rows": rows,
            "skip_incomplete": table.skip_incomplete,
            "keep_totals": True,
        }
    return document
