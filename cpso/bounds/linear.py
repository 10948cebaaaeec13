"""Linear programs that HiGHS solves, with a bound that does not rely on it being right.

Its multipliers are only a suggestion: the bound is worked out from them on the program's own
numbers (Neumaier and Shcherbina, 2004). Poor multipliers give a weak bound, never a wrong one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cpso.analysis.affine import Affine
from cpso.analysis.structure import Structure
from cpso.bounds.tangents import Tangent, slope_rounding, tangent_bound
from cpso.model.arrays import Bounds, Floats
from cpso.presolve.scaling import power_of_two
from cpso.solvers.highs import LinearProgram
from cpso.solvers.outcome import Status
from cpso.tolerances import DEFAULT_GAP, EXACT, SOLVER_HUGE

_SWEEPS = 6  # of geometric scaling, which settles in a few
_LEAST_ENTRY = 1e-11  # HiGHS would drop a smaller one
_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True)
class Relaxation:
    """The outcome of one linear program."""

    bound: float = -np.inf
    """Infinite if no point of the box meets the constraints."""
    x: Floats | None = None
    duals: Floats | None = None


class LinearRelaxation:
    """A linear program with its discrete variables taken as continuous, solved over any box."""

    def __init__(self, structure: Structure, root: Bounds, room: Floats | float = 0.0) -> None:
        """The `root` box holds all the others. A constraint may be missed by its `room`."""
        assert structure.form and structure.is_linear.all()
        self._structure, self._outputs, self._root = structure, structure.form.outputs, root
        self._jacobian = self._outputs.matrix(root[0].size)
        self._programs: dict[int, _ScaledProgram] = {}
        self._room = np.append(0.0, structure.limits(room)[1])
        self.pivots = self.solves = 0

    @cached_property
    def _units(self) -> list[Floats]:
        """Of the variables. If the first scaling leaves a gap, the next is tried."""
        width, balanced = self._root[1] - self._root[0], _balanced_units(self._outputs, self._root)
        by_range = np.where((width > 0) & (width < np.inf), power_of_two(width), balanced)
        return [balanced, by_range, np.ones(width.size)]

    def solve(self, box: Bounds, allowed: float) -> Relaxation:
        """`allowed` is the distance between bound and objective that the caller can accept."""
        domain, best = self._structure.program.domain, Relaxation()
        # A bound that only repeats a constraint would take that constraint's multiplier.
        lower, upper = np.where(domain.discrete, box, (domain.lower, domain.upper))
        ends = lower, upper
        for number, units in enumerate(self._units):
            if number not in self._programs:
                self._programs[number] = _ScaledProgram(self._structure, self._root, units)
            x, duals, pivots = self._programs[number].solve(box if number == 1 else ends)
            self.pivots, self.solves = self.pivots + pivots, self.solves + 1
            if duals is None:
                continue
            if x is None:
                if self._bound(np.clip(0.0, *box), np.append(0.0, duals), box, 0.0) > 0:
                    return Relaxation(np.inf)
                continue
            x, values = np.clip(x, *ends), self._outputs.at(np.clip(x, *ends))
            room = allowed or DEFAULT_GAP * abs(values[0])
            bound = self._bound(np.clip(x, *box), np.append(1.0, duals), box, room)
            excess = self._structure.program.excess(values)
            is_exact = bool((excess <= EXACT * self._outputs.magnitude(x)[1:]).all())
            found = (x, duals) if is_exact or best.x is None else (best.x, best.duals)
            best = Relaxation(max(bound, best.bound), *found)
            if is_exact and values[0] - best.bound <= room / 10:
                break
        return best

    def _bound(self, x: Floats, weights: Floats, box: Bounds, allowed: float) -> float:
        outputs, unsigned = self._outputs, np.append(False, self._structure.program.equality)
        weights = np.where(unsigned, weights, np.maximum(weights, 0.0))
        values = outputs.at(x)
        error = np.abs(weights) @ (outputs.rounding * outputs.magnitude(x) + self._room)
        slope_error = slope_rounding(self._jacobian, weights)
        tangent = Tangent(x, weights, values, self._jacobian, float(error), slope_error, unsigned)
        return tangent_bound(tangent, box, allowed or abs(float(weights @ values)))


class _ScaledProgram:
    """The program as HiGHS has it, under one scaling."""

    def __init__(self, structure: Structure, root: Bounds, units: Floats) -> None:
        assert structure.form
        self._origin, self._units = np.clip(0.0, *root), units
        outputs = structure.form.outputs
        values = outputs.values * units[outputs.columns]
        self._rows = power_of_two(_geometric_mean(outputs, np.abs(values)))
        values = np.clip(values / self._rows[outputs.rows], -SOLVER_HUGE / 10, SOLVER_HUGE / 10)
        kept = (np.abs(values) > _LEAST_ENTRY) | (outputs.rows == 0)
        scaled = Affine(outputs.rows, outputs.columns, values, outputs.offset).where(kept)
        matrix, upper = scaled.matrix(units.size), -(outputs.at(self._origin) / self._rows)[1:]
        limits = np.where(structure.program.equality, upper, -np.inf), upper
        self._cost: Floats = np.ones(1) @ matrix[:1]
        self._program = LinearProgram(csr_array(matrix[1:]), limits, structure.pause, _TOLERANCES)

    def solve(self, box: Bounds) -> tuple[Floats | None, Floats | None, int]:
        """A point and its multipliers, or multipliers that show there is none; and the pivots."""
        lower, upper = ((end - self._origin) / self._units for end in box)
        found = self._program.solve(self._cost, (lower, upper))
        duals = self._program.ray() if found.status is Status.INFEASIBLE else found.duals
        x = None if found.x is None else self._origin + self._units * found.x
        return x, None if duals is None else duals * self._rows[0] / self._rows[1:], found.pivots


def _geometric_mean(rows: Affine, sizes: Floats) -> Floats:
    return np.exp2(rows.total(np.log2(sizes)) / np.maximum(rows.counts, 1))


def _balanced_units(outputs: Affine, box: Bounds) -> Floats:
    """Units that bring coefficients, constants and ranges near to 1 (Curtis and Reid, 1972)."""
    rows, columns, count = outputs.rows, outputs.columns, box[0].size
    logs, width = np.log2(np.abs(outputs.values)), box[1] - box[0]
    constants = np.abs(outputs.at(np.clip(0.0, *box))) * (np.arange(outputs.size) > 0)
    has_range, has_constant = (width > 0) & (width < np.inf), constants > 0
    ranges = np.log2(np.where(has_range, width, 1.0))
    sides = np.log2(np.where(has_constant, constants, 1.0))
    uses = np.maximum(np.bincount(columns, minlength=count) + has_range, 1)
    units, row_units = ranges, sides
    for _ in range(_SWEEPS):
        units = (np.bincount(columns, row_units[rows] - logs, count) + ranges) / uses
        row_units = outputs.total(logs + units[columns]) + sides
        row_units /= np.maximum(outputs.counts + has_constant, 1)
    return power_of_two(np.exp2(units))
