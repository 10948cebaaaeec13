"""A two-variable problem sampled on a grid, for drawing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cpso.analysis.box import NO_GUIDE, search_box
from cpso.analysis.structure import Structure
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats
from cpso.model.model import Model
from cpso.reporting.points import finite, read_point
from cpso.schema.errors import refusal
from cpso.schema.result import Landscape

_FINEST, _COARSEST = 101, 9
_MOST_OPERATIONS = 50_000_000  # about half a second; a costly model gets a coarser grid
_MOST_EQUALITIES = 4
_MARGIN = 0.15


def landscape(model: Model, around: Mapping[str, Any] | None = None) -> Landscape:
    """The declared bounds; where there are none, the search box with a margin and `around`."""
    program, domain = model.program, model.program.domain
    side = min(
        int((_MOST_OPERATIONS / (1 + program.terms + 10 * program.row_count)) ** 0.5), _FINEST
    )
    if domain.size != 2 or side < _COARSEST:
        detail = "Only a problem with exactly two variables and a modest size can be drawn."
        raise refusal(detail, "variables")

    with np.errstate(all="ignore"):
        box = search_box(program, Structure(program).bounds)
    if around is not None:
        box = box.grown_around(read_point(model, around))
    margin = _MARGIN * np.where(box.width > 0, box.width, 1.0)
    lower = np.where(domain.lower > -NO_GUIDE, domain.lower, box.lower - margin)
    upper = np.where(domain.upper < NO_GUIDE, domain.upper, box.upper + margin)
    flat = lower == upper
    xs, ys = np.linspace(lower - flat * margin, upper + flat * margin, side).T
    points = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    values = Evaluator(program.outputs)(points).reshape(side, side, -1)
    residuals = values[..., 1:]
    inequalities = residuals[..., ~program.equality]
    # On one scale, or the contour of their maximum is ragged where a steep one meets a flat one.
    sizes = np.median(np.abs(np.nan_to_num(np.concatenate(inequalities))), axis=0)
    inequalities = inequalities / np.where(sizes > 0, sizes, 1.0)
    axes = model.variables.in_user_units(np.column_stack([xs, ys]))
    return Landscape(
        names=(model.variables.label(0), model.variables.label(1)),
        xs=axes[:, 0].tolist(),
        ys=axes[:, 1].tolist(),
        objective=_rows(model.sense * values[..., 0]),
        inequality=_rows(inequalities.max(axis=-1)) if inequalities.size else None,
        equalities=[
            _rows(residuals[..., k]) for k in np.flatnonzero(program.equality)[:_MOST_EQUALITIES]
        ],
    )


def _rows(grid: Floats) -> list[list[float | None]]:
    return [[finite(value) for value in row] for row in grid.tolist()]
