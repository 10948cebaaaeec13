"""How far the numbers of a scaled model are from 1, which decides if SCIP or HiGHS can be trusted.

Both take very large values for infinite and very small ones for zero, also inside a formula, and
then cut off feasible points without saying so.
"""

from dataclasses import dataclass, field

import numpy as np

from cpso.analysis import propagation
from cpso.analysis.affine import Affine
from cpso.analysis.factorable import Group
from cpso.bounds.least_squares import column_lengths
from cpso.model import intervals
from cpso.model.arrays import Floats, Mask, patternless
from cpso.model.intervals import Interval
from cpso.presolve.scaling import ScaledModel
from cpso.tolerances import (
    NARROW_SPAN,
    ROUNDING,
    SOLVER_FEASIBILITY,
    SOLVER_OPTIMALITY,
    SOLVER_ZERO,
    WIDE_SPAN,
)

_LEAK = 0.01  # the share of a row's least number that a nearly whole value may let through
_MOST_FACTORISED = 2e8  # rows times columns squared


@dataclass(frozen=True, order=True)
class Span:
    """The largest factor by which a number differs from 1, and where that number is."""

    factor: float
    operation: str = field(default="", compare=False)
    """Empty if the number is a coefficient or a constant of the objective or a constraint."""
    variables: tuple[int, ...] = field(default=(), compare=False)
    """Those that the number is computed from, or belongs to."""


def span_of(model: ScaledModel, harmless: Mask) -> Span:
    """The `harmless` atoms may have no bounds: they only serve convex quadratics."""
    form, (lower, upper) = model.form, model.ranges
    outputs = form.outputs
    factors, names = np.zeros(form.size), np.full(form.size, "", dtype=object)
    np.maximum.at(factors, outputs.columns, _of_coefficients(model))
    reach = np.maximum(-lower, upper)
    is_vast = model.domain.integer & (reach[: form.variables] < np.inf)
    factors[: form.variables] = np.maximum(
        factors[: form.variables], np.where(is_vast, reach[: form.variables], 0)
    )

    decays = np.zeros(form.size, dtype=bool)
    for level in form.levels:
        rows = level.operands
        low, high = propagation.row_ranges(rows, lower, upper)
        sizes = np.abs(rows.offset)
        np.maximum.at(sizes, rows.rows, np.maximum(abs(rows.values), 1 / abs(rows.values)))
        has_tail = rows.any(decays[rows.columns])
        for group in level.groups:
            atoms, operands = group.atoms, [(low[k], high[k]) for k in group.operands]
            inside = _inside(group, operands, (lower[atoms], upper[atoms]), has_tail)
            found = np.where(inside < np.inf, inside, np.where(harmless[atoms], 0.0, np.inf))
            found = np.max([found, *(sizes[k] for k in group.operands)], axis=0)
            found = np.where(form.live[atoms], found, 0.0)
            names[atoms] = np.where(found > factors[atoms], group.operation.name, "")
            factors[atoms] = np.maximum(factors[atoms], found)
            decays[atoms] = np.any([has_tail[k] for k in group.operands], axis=0)
            decays[atoms] |= (group.operation.name == "exp") & (lower[atoms] < 1 / NARROW_SPAN)

    worst = int(factors.argmax())
    variables = np.flatnonzero(form.beneath(np.arange(form.size) == worst)[: form.variables])
    span = Span(float(factors[worst]), names[worst], tuple(variables.tolist()))
    return max(
        span, _leak(model), _dependence(model), Span(model.noise / SOLVER_OPTIMALITY * NARROW_SPAN)
    )


def _leak(model: ScaledModel) -> Span:
    """Whether a big-M lets much through where a solver takes 1e-6 for the whole number 0.

    That is compared with the row's other coefficients, and with its constant when it is switched
    on. It only ever calls for a second opinion.
    """
    outputs, integer = model.form.outputs, model.domain.integer
    is_whole = np.isin(outputs.columns, np.flatnonzero(integer))
    switches, others = outputs.where(is_whole & (outputs.rows > 0)), outputs.where(~is_whole)
    largest, least = np.zeros(outputs.size), np.full(outputs.size, np.inf)
    np.maximum.at(largest, switches.rows, np.abs(switches.values))
    np.minimum.at(least, others.rows, np.abs(others.values))
    most = switches.total(switches.term_ranges(*model.ranges)[1])
    constant = np.abs(np.append(0.0, model.limits[1]) - most)
    is_meant = (constant > SOLVER_ZERO * largest) & (least < np.inf)
    ratio = largest / np.where(is_meant, np.minimum(least, constant), least)
    return Span(min(float(ratio.max()) / _LEAK, WIDE_SPAN))


def _dependence(model: ScaledModel) -> Span:
    """Among the variables that can go very far, whether some nearly cancel each other.

    Moving those together gains so little for each unit that a solver sees no gain, and yet the
    whole way may gain much. It happens when their columns, or two rows, are nearly parallel.
    """
    form, domain = model.form, model.domain
    wide = np.flatnonzero(domain.upper - domain.lower > NARROW_SPAN)
    if wide.size < 2:
        return Span(0.0)
    operands = (k.operands.where(form.live[k.owner][k.operands.rows]) for k in form.levels)
    rows = Affine.stack([form.outputs, *operands])
    rows = rows.where(np.isin(rows.columns, wide))
    used, variables = np.flatnonzero(rows.counts), tuple(wide.tolist())
    if used.size * wide.size**2 > _MOST_FACTORISED:
        # Coefficients that are all alike, as in a network, cancel exactly or not at all.
        digits = np.unique(np.frexp(np.abs(rows.values[rows.rows > 0]))[0])
        return Span(0.0 if digits.size <= 1 else np.inf, "", variables)
    matrix = rows.select(used).matrix(form.size)[:, wide].toarray()
    for _ in range(2):
        matrix /= column_lengths(matrix)
        matrix /= column_lengths(matrix.T)[:, None]
    sizes = np.linalg.svd(matrix, compute_uv=False) if matrix.size else np.zeros(0)
    # Rows that are nearly parallel stand next to each other when sorted along any direction.
    along = matrix @ patternless(wide.size)
    turned = (matrix * np.sign(along)[:, None])[np.argsort(np.abs(along))]
    distances = np.append(sizes, np.abs(np.diff(turned, axis=0)).max(axis=1, initial=0.0))
    least = distances[distances > ROUNDING / 4].min(initial=1.0)
    return Span(0.0 if least > 10 / NARROW_SPAN else np.inf, "", variables)


def _of_coefficients(model: ScaledModel) -> Floats:
    """For each entry of the outputs."""
    outputs: Affine = model.form.outputs
    rows, sizes = outputs.rows, np.abs(outputs.values)
    sides = np.append(0.0, np.nan_to_num(np.abs(model.limits), posinf=0).max(axis=0, initial=0.0))
    largest = np.zeros(outputs.size)
    np.maximum.at(largest, rows, sizes)
    factors = np.max([sizes, 1 / sizes, largest[rows] / sizes, sides[rows]], axis=0)
    # A small cost is allowed for in the bound, if its variable cannot go far.
    widths = (model.ranges[1] - model.ranges[0])[outputs.columns]
    small_cost = np.where(widths <= NARROW_SPAN, 0.0, 1 / (sizes * SOLVER_FEASIBILITY**0.5))
    return np.where(rows == 0, np.maximum(sizes, small_cost), factors)


def _inside(group: Group, operands: list[Interval], result: Interval, has_tail: Mask) -> Floats:
    """The largest of the values that SCIP meets in one operation, and of their reciprocals."""
    name, operation = group.operation.name, group.operation
    if operation.preimage:
        pairs = zip(operands, operation.preimage(result, *operands), strict=True)
        operands = [(np.fmax(a[0], b[0]), np.fmin(a[1], b[1])) for a, b in pairs]
    (least, most), found = intervals.magnitude(operands[0]), [intervals.magnitude(result)[1]]
    found += [intervals.magnitude(operand)[1] for operand in operands]
    if name == "div":
        found.append(1 / intervals.magnitude(operands[1])[0])
    elif name in ("log", "log2", "log10"):
        found.append(1 / np.maximum(operands[0][0], 0.0))
    elif name in ("log1p", "atanh"):
        found.append(1 / np.maximum(1 - most if name == "atanh" else 1 + operands[0][0], 0.0))
    elif name == "sqrt" or name == "pow":
        low, high = operands[1] if name == "pow" else (0.5, 0.5)
        magnifies = (low < 0) | (low != high) | ((low < 1) & has_tail[group.operands[0]])
        found.append(np.where(magnifies, 1 / least, 0.0))
    elif name == "exp":
        found.append(1 / np.maximum(result[0], 0.0))
    elif name in ("expm1", "sinh", "cosh", "tanh"):
        found.append(np.exp(most * (2 if name == "tanh" else 1)))
    elif name == "asinh":
        found.append(most**2)
    elif operation.table is not None:
        found.append(np.full(most.size, 1 / np.diff(operation.table[0]).min(initial=1.0)))
    largest: Floats = np.max(found, axis=0)
    return largest
