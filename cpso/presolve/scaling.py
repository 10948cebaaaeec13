"""A program in units and origins that suit the absolute tolerances of SCIP and HiGHS.

The result is a relaxation: it holds every feasible point that is no worse than the cutoff. Sizes
that are ordinary stay as they are.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpso.analysis import propagation
from cpso.analysis.affine import Affine
from cpso.analysis.factorable import Form, Group, Level
from cpso.analysis.roots import root_errors
from cpso.analysis.structure import Structure
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.model.domain import Domain
from cpso.model.piecewise import piecewise_linear
from cpso.presolve.row_relaxation import relaxed_rows
from cpso.tolerances import (
    DEFAULT_GAP,
    NARROW_SPAN,
    SOLVER_FEASIBILITY,
    SOLVER_OPTIMALITY,
    SOLVER_ZERO,
)

Window = tuple[float, float]
"""Sizes in this range keep their unit."""
ORDINARY: Window = (1e-2, 1e3)
NONE_ORDINARY: Window = (1.0, 1.0)

_WIDEST = 400  # doublings
_NARROW = (1e-12, 1e-3)  # a range that is such a share of its values is counted from its end
_NEARLY_ZERO = 1e-7  # of its range: a value that a local solve left beside zero tells no size
_SMALLEST_COEFFICIENT = 1e-4  # a row is not scaled down further than to this
_ROW_SIZE = 64.0  # of a scaled row's largest term, so that the solver's tolerance gains it little
_OF_THE_GAP = 0.02  # the objective is scaled up until the solvers' tolerances cost only this


@dataclass(frozen=True)
class ScaledModel:
    """Each variable of the program is `origin + unit * y`, where y is the variable here."""

    form: Form
    """Its outputs have no constants: those are in `limits` and `offset`."""
    domain: Domain
    limits: Bounds
    ranges: Bounds
    """Of the variables and the atoms, at every point that matters."""
    origin: Floats
    unit: Floats
    row_unit: Floats
    weight: float
    offset: float
    """The program's objective is at least `offset + objective / weight`."""
    noise: float
    """The largest rounding error that the change of origin left in an operand."""

    @cached_property
    def doubt(self) -> float:
        """By how much a solver's bound on this model may be too high."""
        outputs, errors = self.form.outputs, root_errors(self.form, self.ranges, SOLVER_ZERO)
        # SCIP knows the value of each nonlinear term only to within what it takes for zero.
        errors[self.domain.size :] += SOLVER_ZERO
        errors[: self.domain.size][self.domain.discrete] = 0.0
        costs = outputs.rows == 0
        return _doubt(self.domain) + float(
            abs(outputs.values[costs]) @ errors[outputs.columns[costs]]
        )


def power_of_two(sizes: Floats) -> Floats:
    """The nearest, or 1 for a size that is zero or not finite."""
    doublings = np.rint(np.log2(np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)))
    units: Floats = np.exp2(np.clip(doublings, -_WIDEST, _WIDEST))
    return units


def scaled(
    structure: Structure, x: Floats, guess: Floats, cutoff: float, allowed: float, window: Window
) -> ScaledModel:
    """`x` is a typical point, and `guess` the size of each variable if nothing else tells it.

    `allowed` is the gap that a proof may leave, or 0 if no objective is known yet.
    """
    form, domain = structure.form, structure.program.domain
    assert form
    count = domain.size
    ranges = structure.ranges(cutoff, structure.bounds) or structure.bounds
    found = propagation.ranges(form, ranges)
    if (found.lower > found.upper).any():
        found = propagation.ranges(form, structure.bounds)
    lower, upper = found.lower, found.upper

    units = _Units(form, window)
    units.choose_for_variables(structure, (lower, upper), x, guess, allowed)
    levels = [units.rescale(level) for level in form.levels]
    ranges = (lower - units.origin) / units.unit, (upper - units.origin) / units.unit
    if units.is_rule.any():  # their values are new, and only their signs are as before
        ends = np.where(units.is_rule, [[-np.inf], [np.inf]], ranges)
        again = propagation.ranges(replace(form, levels=levels), (ends[0], ends[1]))
        ends = np.where(units.is_rule, [again.lower, again.upper], ranges)
        ranges = ends[0], ends[1]
    origin, unit = units.origin[:count], units.unit[:count]
    lists = tuple((places, values / unit[places[0]]) for places, values in domain.lists)
    domain = Domain(ranges[0][:count], ranges[1][:count], domain.integer, lists)

    outputs, errors = units.substituted(form.outputs)
    outputs, limits = relaxed_rows(
        outputs, errors, structure.program.equality, ranges, domain.integer, allowed
    )
    row_unit = _row_units(outputs, limits, units.size, window)
    row_unit[0] = _objective_unit(outputs, units.size, allowed, _doubt(domain), window)
    outputs = outputs.times(1 / row_unit)
    shown = np.bincount(outputs.columns, minlength=form.size) > 0
    form = replace(form, outputs=outputs, levels=levels, live=form.beneath(shown))
    return ScaledModel(
        form,
        domain,
        (limits[0][1:] / row_unit[1:], limits[1][1:] / row_unit[1:]),
        ranges,
        origin,
        unit,
        row_unit[1:],
        float(1 / row_unit[0]),
        float(-limits[1][0]),
        units.noise,
    )


def _unit(sizes: Floats, window: Window) -> Floats:
    return np.where((sizes >= window[0]) & (sizes <= window[1]), 1.0, power_of_two(sizes))


def _largest(rows: Affine, terms: Floats) -> Floats:
    largest = np.zeros(rows.size)
    np.fmax.at(largest, rows.rows, terms)
    return largest


def _doubt(domain: Domain) -> float:
    """A reduced cost that is taken for zero is wrong over the variable's whole range."""
    widths = domain.upper - domain.lower
    return SOLVER_FEASIBILITY + SOLVER_OPTIMALITY * float(
        widths[widths <= NARROW_SPAN].max(initial=0)
    )


def _rules(form: Form) -> Mask:
    """The min and max atoms of which only the sign matters, as in `a <= 0 or b <= 0`.

    Each operand of such an atom may have a unit of its own.
    """
    is_rule = np.zeros(form.size, dtype=bool)
    for group in (group for level in form.levels for group in level.groups):
        is_rule[group.atoms] = bool(group.operation.extreme)
    uses = [(form.outputs, None), *((k.operands, k.owner) for k in reversed(form.levels))]
    for rows, owner in uses if is_rule.any() else ():
        is_a_sign = np.arange(rows.size) > 0 if owner is None else is_rule[owner]
        is_a_sign &= (rows.counts == 1) & (rows.offset == 0)
        is_rule[rows.columns[~is_a_sign[rows.rows]]] = False
    return is_rule


class _Units:
    """The origin and the unit of each variable and atom, and its typical size in that unit."""

    def __init__(self, form: Form, window: Window) -> None:
        self.form, self.window, self.noise = form, window, 0.0
        self.origin, self.unit, self.size = np.zeros(form.size), *np.ones((2, form.size))
        self.is_rule = _rules(form)

    def choose_for_variables(
        self, structure: Structure, ranges: Bounds, x: Floats, guess: Floats, allowed: float
    ) -> None:
        domain, count = structure.program.domain, x.size
        box = ranges[0][:count], ranges[1][:count]
        # A steep penalty keeps its variable within a step that costs about as much as the optimum.
        linear = self.form.linear_part
        costs = np.bincount(linear.columns, np.abs(linear.values) * (linear.rows == 0), count)
        step = (allowed or np.inf) / DEFAULT_GAP / costs
        is_pinned = step < _NARROW[1] * np.abs(x)
        lower, upper = np.where(np.isfinite(structure.bounds) & ~is_pinned, structure.bounds, box)
        width, end = upper - lower, np.abs(lower)
        is_far = ((width > _NARROW[0] * end) & (_unit(end, ORDINARY) != 1)) | is_pinned
        is_far &= (width < _NARROW[1] * end) & (domain.integer | ~domain.discrete)
        self.origin[:count] = origin = np.where(is_far, lower, 0.0)
        values = np.abs(self.form.values(np.clip(x, *box)) - self.origin)
        reach = np.maximum(self.origin - ranges[0], ranges[1] - self.origin)
        reach[:count] = np.where(np.isfinite(reach[:count]), reach[:count], guess)
        values = np.where((values > _NEARLY_ZERO * reach) & (values < np.inf), values, 0.0)
        value, sizes = values[:count], self._sizes_in_rows(values)
        extent = np.maximum(reach[:count], value)
        sizes = np.where(sizes > 0, sizes, np.where(value > 0, np.sqrt(value * extent), extent))
        sizes = np.clip(np.minimum(sizes, step), value, np.maximum(origin - lower, upper - origin))
        for places, values in domain.lists:
            sizes[places] = np.abs(values).max()
        # Sizes that are only nearly ordinary are no accident if all are. Otherwise all are changed.
        if (_unit(sizes, self.window) != 1)[
            self.form.nonlinear_in(self.form.outputs.counts > 0) & ~domain.integer
        ].any():
            self.window = NONE_ORDINARY
        self.unit[:count] = np.where(domain.integer, 1.0, _unit(sizes, self.window))
        self.size[:count] = np.maximum(sizes / self.unit[:count], domain.integer)

    def _sizes_in_rows(self, z: Floats) -> Floats:
        """The size at which each variable's term is like the others that it is added to, or 0."""
        form, count = self.form, self.form.variables
        constraints = form.outputs.where(form.outputs.rows > 0)
        rows = Affine.stack([constraints, *(level.operands for level in form.levels)])
        terms = np.abs(rows.values) * z[rows.columns]
        others = (np.abs(self.substituted(rows)[0].offset) + rows.total(terms))[rows.rows] - terms
        tells = (rows.columns < count) & (others > _NARROW[0] * terms) & (others < np.inf)
        columns, logs = rows.columns[tells], np.log2(others[tells] / np.abs(rows.values[tells]))
        uses = np.bincount(columns, minlength=count)
        return np.exp2(np.bincount(columns, logs, count) / np.maximum(uses, 1)) * (uses > 0)

    def substituted(self, rows: Affine) -> tuple[Affine, Floats]:
        """The rows in the new unknowns, and the rounding error of each one's constant."""
        offset, errors = rows.at(self.origin), rows.rounding * rows.magnitude(self.origin)
        offset = np.where((np.abs(offset) <= errors) & (offset != rows.offset), 0.0, offset)
        return Affine(
            rows.rows, rows.columns, rows.values * self.unit[rows.columns], offset
        ), errors

    def rescale(self, level: Level) -> Level:
        """Takes the operands' units out of each operation that lets a factor pass."""
        rows, errors = self.substituted(level.operands)
        sizes = np.maximum(
            _largest(rows, np.abs(rows.values) * self.size[rows.columns]), abs(rows.offset)
        )
        units = np.ones(rows.size)
        groups = [self._rescale_group(group, rows, sizes, units) for group in level.groups]
        divided = replace(rows, values=rows.values / units[rows.rows], offset=rows.offset / units)
        shifted = (rows.offset != level.operands.offset) | (rows.offset == 0)
        self.noise = max(self.noise, float((errors / units)[shifted].max(initial=0.0)))
        return Level(divided, groups, level.owner)

    def _rescale_group(self, group: Group, rows: Affine, sizes: Floats, units: Floats) -> Group:
        operation, atoms, spans = group.operation, group.atoms, group.operands
        first, name = spans[0], operation.name

        def shared(*chosen: slice) -> Floats:
            unit = _unit(np.max([sizes[span] for span in chosen], axis=0), self.window)
            if len(chosen) == 1:  # SCIP sees that 1/x^3 is convex, and not that 1/(2*x)^3 is
                is_term = (rows.counts[chosen[0]] == 1) & (rows.offset[chosen[0]] == 0)
                factor = _largest(rows, np.abs(rows.values))[chosen[0]]
                is_plain = _unit(sizes[chosen[0]] / factor, ORDINARY) == 1
                unit = np.where(is_term & is_plain, factor, unit)
            for span in chosen:
                units[span] = unit
            return unit

        if name in ("mul", "div"):
            self.unit[atoms] = operation.numpy(shared(first), shared(spans[1]))
        elif name == "sqrt":
            self.unit[atoms] = np.sqrt(shared(first))
        elif name == "pow":
            is_fixed: Mask = rows.counts[spans[1]] == 0
            factor = shared(first) ** rows.offset[spans[1]]
            is_fixed &= (factor > 2.0**-_WIDEST) & (factor < 2.0**_WIDEST)
            units[first], self.unit[atoms] = np.where(is_fixed, [units[first], factor], 1.0)
        elif name in ("log", "log2", "log10"):
            self.origin[atoms] = operation.numpy(shared(first))
        elif operation.extreme:
            self.unit[atoms] = np.where(self.is_rule[atoms], 1.0, shared(*spans))
            for span in spans:
                own = _unit(sizes[span], self.window)
                units[span] = np.where(self.is_rule[atoms], own, units[span])
        elif operation.is_branch:
            shared(*spans[:2])
            self.unit[atoms] = shared(*spans[2:])
        elif operation.table is not None:
            xs, ys = operation.table
            units[first], self.unit[atoms] = _unit(np.array([np.ptp(xs), np.ptp(ys)]), self.window)
            operation = piecewise_linear(xs / units[first][0], ys / self.unit[atoms][0])
        if name in ("mul", "div", "sqrt", "pow") or operation.extreme:
            typical = [sizes[span] / units[span] for span in spans]
            if name == "pow":
                typical[1] = rows.offset[spans[1]]
            values = np.abs(operation.numpy(*typical))
            self.size[atoms] = np.where((values > 0) & (values < np.inf), values, 1.0)
        return replace(group, operation=operation)


def _row_units(outputs: Affine, limits: Bounds, sizes: Floats, window: Window) -> Floats:
    coefficients = np.abs(outputs.values)
    sides = np.nan_to_num(np.abs(limits), posinf=0).max(axis=0)
    largest = np.maximum(_largest(outputs, coefficients * sizes[outputs.columns]), sides)
    most = 1 / _largest(outputs, 1 / coefficients) / _SMALLEST_COEFFICIENT
    is_ordinary = (window == ORDINARY) & (largest >= window[0]) & (largest <= NARROW_SPAN)
    units = np.where(is_ordinary, 1.0, power_of_two(largest / _ROW_SIZE))
    return np.where(units > most, power_of_two(most), units)


def _objective_unit(
    outputs: Affine, sizes: Floats, allowed: float, doubt: float, window: Window
) -> float:
    mine = outputs.rows == 0
    costs = np.abs(outputs.values[mine])
    if not costs.size:
        return 1.0
    least = costs.max() / (NARROW_SPAN / 2)
    if not allowed:
        typical = np.exp2(np.log2(costs * sizes[outputs.columns[mine]]).mean(keepdims=True))
        return float(max(_unit(typical, window)[0], power_of_two(least)))
    most = _OF_THE_GAP * allowed / doubt
    if least <= 1 <= most <= NARROW_SPAN and window == ORDINARY:
        return 1.0
    return float(power_of_two(np.array(max(most / 2, least))))
