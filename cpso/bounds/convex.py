"""The bound that convexity gives, from a point that nearly meets the KKT conditions."""

import numpy as np

from cpso.analysis import propagation
from cpso.analysis.factorable import Form
from cpso.analysis.structure import Structure
from cpso.bounds.tangents import Curvature, Tangent, slope_rounding, tangent_bound
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Bounds, Floats, patternless
from cpso.solvers.scaled import STEEPEST
from cpso.tolerances import ROUNDING

_INSIDE = 1e-10  # of a variable's size: the step from a kink or an endless slope on its bound
_FARTHEST = 1e100  # further out, a slope such as that of 1/x underflows to zero


def has_convex_lagrangian(structure: Structure, duals: Floats) -> bool:
    convex, concave, _ = structure.curvature
    weights = np.append(1.0, duals)
    return bool(convex[weights > 0].all() and concave[weights < 0].all())


def convex_bound(
    structure: Structure, derivatives: Derivatives, x: Floats, duals: Floats, allowed: float
) -> float:
    """No feasible point is below this. It is near the objective at x if the `duals` suit x."""
    program, form = structure.program, structure.form
    duals = np.where(program.equality, duals, np.maximum(duals, 0.0))
    if form is None or structure.implied is None or not has_convex_lagrangian(structure, duals):
        return -np.inf
    if np.abs(x).max() > _FARTHEST:
        return -np.inf
    weights, cutoff = np.append(1.0, duals), float(derivatives.values(x)[0]) + allowed
    box = structure.tightened(cutoff, structure.bounds) or structure.bounds
    x = np.clip(x, *box)
    if _is_on_a_knot(form, x) or not (np.abs(derivatives.entries(x)) < STEEPEST).all():
        x = _moved_inside(x, box)

    def at(point: Floats) -> tuple[float, Floats]:
        terms = weights[derivatives.rows] * derivatives.entries(point)
        slope = np.bincount(derivatives.columns, terms, x.size).astype(float)
        value = np.nan if _is_on_a_knot(form, point) else weights @ derivatives.values(point)
        return float(value), slope

    def hessian_times(direction: Floats) -> Floats:
        return derivatives.hessian_times(np.concatenate([x, weights, direction]))

    outputs, jacobian = derivatives.values(x), derivatives.matrix(derivatives.entries(x))
    exact = propagation.ranges(form, (x, x))
    low, high = propagation.row_ranges(form.outputs, exact.lower, exact.upper)
    errors = np.maximum(high - outputs, outputs - low) + structure.curvature[2]
    # The rounding inside a formula is that of moving its variables by a few last digits.
    value, slope = at(x)
    jitter = at(np.clip(x * (1 + ROUNDING * patternless(x.size)), *box))[1] - slope
    tangent = Tangent(
        x,
        weights,
        outputs,
        jacobian,
        float(np.abs(weights[weights != 0]) @ errors[weights != 0]),
        slope_rounding(jacobian, weights) + np.abs(jitter),
        np.append(False, program.equality) & form.is_linear,
    )
    if not np.isfinite(value + tangent.value_error):
        return -np.inf
    curvature = None if form.is_linear.all() else Curvature(at, hessian_times)
    return min(tangent_bound(tangent, box, allowed, curvature, structure.pause), cutoff)


def _moved_inside(x: Floats, box: Bounds) -> Floats:
    width = box[1] - box[0]
    step = _INSIDE * np.where(np.isfinite(width), width, np.abs(x))
    step = np.minimum(step + 100 * ROUNDING * np.abs(x), width / 2)
    return np.clip(x, box[0] + step, box[1] - step)


def _is_on_a_knot(form: Form, x: Floats) -> bool:
    """A table's slope there may be that of a piece outside the box, where it is not convex."""
    tables = [(k, g) for k in form.levels for g in k.groups if g.operation.table is not None]
    z = form.values(x) if tables else x
    for level, group in tables:
        operands, span = level.operands, group.operands[0]
        assert group.operation.to_corner
        distance = group.operation.to_corner(operands.at(z)[span])
        if (distance <= ROUNDING * operands.magnitude(z)[span]).any():
            return True
    return False
