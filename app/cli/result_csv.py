"""A result as CSV, with the columns that the dashboard's download has."""

import csv
import os
import re
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from app.cli.result_rows import front_columns, front_rows, rows_of, variable_rows
from app.cli.terminal import print_note, without_escapes
from cpso.schema.errors import InvalidProblem
from cpso.schema.problem import Fit, Problem
from cpso.schema.result import Result

if TYPE_CHECKING:
    from cpso.reporting.fit_series import FitSeries

_COLUMNS = (
    *("kind", "name", "value", "lower", "upper", "expression"),
    *("slack", "shadow_price", "satisfied", "active", "standard_error"),
    *("limit", "reduced_cost", "cost", "range_low", "range_high", "observed", "residual"),
)
_FIT_STATISTICS = ("r_squared", "residual_sd", "degrees_of_freedom")
_OPEN_END = "unlimited"  # an empty cell is a range that is not known
# A spreadsheet runs text that starts with one of these, or with its full-width twin.
_LIKE_A_FORMULA = re.compile("[=+\\-@\uff1d\uff0b\uff0d\uff20]")


def print_csv(problem: Problem, result: Result) -> None:
    rows: Iterable[Iterable[Any]]
    if result.front:
        rows = [front_columns(problem, result), *front_rows(result)]
    else:
        rows = _table(problem, result)
    # Text is always quoted, so that a semicolon in it starts no cell where that is the delimiter.
    writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    try:
        writer.writerows(map(_cell, row) for row in rows)
        sys.stdout.flush()
    except BrokenPipeError:  # as `head` leaves it. Python would try to flush once more on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = without_escapes(value.strip())
    return f"'{text}" if _LIKE_A_FORMULA.match(text) else text


def _series(problem: Problem, result: Result) -> "FitSeries | None":
    """A fit's points, worked out here even if a service solved it: the problem holds the data."""
    if not result.fit:
        return None
    # Imported here, since any other result of a service is printed without the model.
    from cpso.lowering.checking import check
    from cpso.reporting.fit_series import fit_series
    from cpso.trials.views import with_outputs_fixed

    try:
        model = check(problem, allow_outputs=True)
    except InvalidProblem:  # past the default limits, which a service may have raised
        print_note("The fitted values are left out. Get them from the service: /v1/jobs/ID/fit.")
        return None
    if model.outputs:
        model = with_outputs_fixed(model, model.outputs.read(result.outputs))
    return fit_series(model, result.x, for_drawing=False)


def _table(problem: Problem, result: Result) -> Iterator[Iterable[Any]]:
    """A fit's predictors are further columns, which only the rows of its points fill."""
    series = _series(problem, result)
    predictors = series.predictors if series else {}
    yield *_COLUMNS, *predictors
    for record in _records(problem, result):
        yield *map(_with_range_ends(record).get, _COLUMNS), *[None] * len(predictors)
    if series:
        points = zip(
            series.fitted, series.observed, series.residuals, *predictors.values(), strict=True
        )
        for k, (fitted, observed, residual, *place) in enumerate(points, 1):
            record = {"kind": "point", "name": k, "value": fitted}
            record |= {"observed": observed, "residual": residual}
            yield *map(record.get, _COLUMNS), *place


def _with_range_ends(record: dict[str, Any]) -> dict[str, Any]:
    if not (ends := record.get("cost_range") or record.get("price_range")):
        return record
    low, high = (_OPEN_END if end is None else end for end in ends)
    return record | {"range_low": low, "range_high": high}


def _records(problem: Problem, result: Result) -> Iterator[dict[str, Any]]:
    fit = problem.fit.formula if isinstance(problem.fit, Fit) else problem.fit
    yield {
        "kind": "objective",
        "name": problem.name,
        "value": result.objective,
        "expression": problem.minimize or problem.maximize or fit,
        "satisfied": result.feasible,
    }
    for name in problem.variables:
        for row in variable_rows(problem, result, name):
            yield {"kind": "variable", **row._asdict()}
    for kind, values in (("output", result.outputs or {}), ("definition", result.definitions)):
        for name, value in values.items():
            yield from ({"kind": kind, **row._asdict()} for row in rows_of(name, value))
    yield from ({"kind": "constraint", **dict(report)} for report in result.constraints)
    for name in _FIT_STATISTICS if result.fit else ():
        yield {"kind": "fit", "name": name, "value": getattr(result.fit, name)}
