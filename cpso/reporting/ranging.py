"""Prices, reduced costs and their ranges at an optimum of a linear program, as it was written.

They come from an optimal basis. A solver's own basis is of no use here: it belongs to a presolved
model, and among tied optima to another point. So HiGHS is given the program of the *moves* from the
point, which has only the rows and bounds that bind. Its optimum is not to move, and any optimal
basis of it is one for this point. The basis is then factored and checked here, number by number
against the size of that number's own terms, so that the units of the model do not matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, hstack, vstack
from scipy.sparse.linalg import splu

from cpso.model.arrays import Bounds, Floats, Ints, Mask
from cpso.model.pausing import never
from cpso.solvers.highs import LinearProgram

_highspy: Any = highspy

_BINDS = (1e-9, 1e-6)  # of a row's terms; the second is for a point of an interior method
_CANCELLED = 1e-10  # of its terms: a sum this small is zero, but for rounding
_WRONG_SIGN = 1e-7  # of its terms: a reduced cost this far on the wrong side is not optimal
_NOISE = 1e-13  # of the largest entry of one solve with the basis
_SLACKNESS = 1e-6  # of the objective's terms: what treating near rows as binding may cost
_SCALING_ROUNDS = 8
_BLOCK_CELLS = 1_000_000  # of the tableau, which is worked out a block at a time
_MOST_TABLEAU_CELLS = 300_000_000  # about ten seconds
_SECONDS = 10.0


class TooLarge(Exception):
    """Ranging would take longer than anyone waits for a result."""


@dataclass(frozen=True)
class Linear:
    """Minimise `cost @ x` within `bounds`, with `matrix @ x + offset` at most 0, or equal to it."""

    cost: Floats
    matrix: csr_array
    offset: Floats
    equality: Mask
    bounds: Bounds


@dataclass(frozen=True)
class Ranging:
    """The ranges are of changes, a row of [fall, rise] for each, and are infinite if open."""

    multipliers: Floats
    """For each row, the fall of the optimum as its right side rises. NaN if not unique."""
    right_side_changes: Floats
    reduced_costs: Floats
    """NaN if not unique."""
    cost_changes: Floats


def ranging(linear: Linear, x: Floats) -> Ranging | None:
    """None if `x` cannot be shown to be optimal. Raises TooLarge."""
    rows, columns, objective = _scales(linear)
    lower, upper = linear.bounds
    scaled = Linear(
        linear.cost * columns * objective,
        csr_array(diags_array(rows) @ linear.matrix @ diags_array(columns)),
        linear.offset * rows,
        linear.equality,
        (lower / columns, upper / columns),
    )
    for binds in _BINDS:
        if found := _Corner(scaled, x / columns, binds).ranging():
            return Ranging(
                found.multipliers * rows / objective,
                found.right_side_changes / rows[:, None],
                found.reduced_costs / columns / objective,
                found.cost_changes / columns[:, None] / objective,
            )
    return None


def _scales(linear: Linear) -> tuple[Floats, Floats, float]:
    """Powers of two for the rows, the columns and the objective, that bring the entries near 1."""
    entries = vstack([csr_array(linear.cost[None]), linear.matrix]).tocoo()
    logs, (height, width) = np.log2(np.abs(entries.data)), entries.shape
    rows, columns = np.zeros(height), np.zeros(width)
    in_row = np.maximum(np.bincount(entries.row, minlength=height), 1)
    in_column = np.maximum(np.bincount(entries.col, minlength=width), 1)
    for _ in range(_SCALING_ROUNDS):
        rows = -np.bincount(entries.row, logs + columns[entries.col], height) / in_row
        columns = -np.bincount(entries.col, logs + rows[entries.row], width) / in_column
    rows, columns = np.exp2(np.rint(rows)), np.exp2(np.rint(columns))
    return rows[1:], columns, float(rows[0])


class _Corner:
    """A point with the rows that bind there, as equations in the variables and the rows' slacks."""

    def __init__(self, linear: Linear, x: Floats, binds: float) -> None:
        self.linear, self.x = linear, x
        matrix, (lower, upper) = linear.matrix, linear.bounds
        slack = -(matrix @ x + linear.offset)
        terms = abs(matrix) @ np.abs(x) + np.abs(linear.offset)
        # Rounding in the large variables leaves a trace in those that should be at a bound.
        trace = _NOISE * binds / _BINDS[0] * np.abs(x).max(initial=0.0)
        self.binding = np.flatnonzero(linear.equality | (slack <= binds * terms + trace))
        self.loose = np.setdiff1d(np.arange(slack.size), self.binding)
        self.slack = np.maximum(slack, 0.0)

        count, near = self.binding.size, binds * np.abs(x) + trace
        if count * (x.size + slack.size) > _MOST_TABLEAU_CELLS:
            raise TooLarge
        self.columns = csc_array(hstack([matrix[self.binding], eye_array(count)]))
        self.cost = np.append(linear.cost, np.zeros(count))
        # How far each variable, and then each slack, can fall and rise.
        is_equation = linear.equality[self.binding]
        self.fall = np.append(x - lower, np.where(is_equation, 0.0, self.slack[self.binding]))
        self.rise = np.append(upper - x, np.where(is_equation, 0.0, np.inf))
        self.at_lower = np.append(x - lower <= near, np.ones(count, dtype=bool))
        self.at_upper = np.append(upper - x <= near, is_equation)

    def ranging(self) -> Ranging | None:
        if (basis := self._optimal_basis()) is None:
            return None
        try:
            self._factors: Any = splu(csc_array(self.columns[:, basis])) if basis.size else None
        except RuntimeError:  # singular
            return None
        if (reduced := self._reduced_costs(basis)) is None:
            return None
        cost_changes, is_unique = self._cost_changes(basis, reduced)
        size, rows = self.x.size, self.slack.size
        multipliers, changes = np.zeros(rows), np.tile([-np.inf, np.inf], (rows, 1))
        unique = np.where(is_unique, reduced, np.nan)
        multipliers[self.binding] = unique[size:]
        changes[self.loose, 0] = -self.slack[self.loose]
        changes[self.binding] = self._right_side_changes(basis)
        return Ranging(multipliers, changes, unique[:size], cost_changes[:size])

    def _optimal_basis(self) -> Ints | None:
        """Positions among the variables and the slacks."""
        size, count, status = self.x.size, self.binding.size, _highspy.HighsBasisStatus
        if not count:
            return np.zeros(0, dtype=np.intp)
        limits = np.where(self.at_upper[size:], 0.0, -np.inf), np.zeros(count)
        program = LinearProgram(self.linear.matrix[self.binding], limits, never)
        highs = program.highs
        options = {"presolve": "off", "dual_feasibility_tolerance": 1e-10, "time_limit": _SECONDS}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        at_lower, at_upper = self.at_lower[:size], self.at_upper[:size]
        moves = np.where(at_lower, 0.0, -np.inf), np.where(at_upper, 0.0, np.inf)
        # The variables between their bounds start in the basis, and never leave it, being free.
        # Outside it they would narrow the ranges. HiGHS completes the basis.
        highs.changeColsBounds(size, program.columns, *moves)
        start = _highspy.HighsBasis()
        start.alien = True
        start.col_status = [
            status.kLower if low else status.kUpper if high else status.kBasic
            for low, high in zip(at_lower.tolist(), at_upper.tolist(), strict=True)
        ]
        start.row_status = [status.kUpper] * count
        highs.setBasis(start)
        program.solve(self.linear.cost, moves)
        # Whatever HiGHS says of it, the basis counts only once it has passed the checks here.
        found = highs.getBasis()
        basis = np.flatnonzero([s == status.kBasic for s in (*found.col_status, *found.row_status)])
        return basis if basis.size == count else None

    def _solve(self, right: Floats, transposed: bool = False) -> Floats:
        """With the basis. What is only rounding error comes back as zero."""
        if self._factors is None:
            return right
        found: Floats = self._factors.solve(right, "T" if transposed else "N")
        found[np.abs(found) <= _NOISE * np.abs(found).max(axis=0)] = 0.0
        return found

    def _reduced_costs(self, basis: Ints) -> Floats | None:
        """Of the variables and the slacks, or None if they show that the point is not optimal."""
        duals = self._solve(self.cost[basis], transposed=True)
        reduced = self.cost - self.columns.T @ duals
        terms = np.abs(self.cost) + abs(self.columns).T @ np.abs(duals)
        is_wrong = np.where(reduced > 0, ~self.at_lower, ~self.at_upper)
        is_wrong[basis] = True
        if (np.abs(reduced[is_wrong]) > _WRONG_SIGN * terms[is_wrong]).any():
            return None
        reduced[is_wrong | (np.abs(reduced) <= _CANCELLED * terms)] = 0.0
        distances = np.where(reduced > 0, self.fall, np.where(reduced < 0, self.rise, 0.0))
        objective_terms = np.abs(self.linear.cost) @ np.abs(self.x)
        trace = _CANCELLED * np.abs(self.x).max() * np.abs(reduced).sum()
        is_complementary = np.abs(reduced) @ distances <= _SLACKNESS * objective_terms + trace
        return np.asarray(reduced) if is_complementary else None

    def _unit_blocks(self) -> Iterator[tuple[Ints, Floats]]:
        count = self.binding.size
        width = max(_BLOCK_CELLS // (self.cost.size + self.loose.size), 1)
        for first in range(0, count, width):
            places = np.arange(first, min(first + width, count))
            yield places, np.eye(count, places.size, -first)

    def _cost_changes(self, basis: Ints, reduced: Floats) -> tuple[Floats, Mask]:
        """Also which reduced costs are the same in every optimal basis."""
        # How far each reduced cost can fall and rise, and keep the sign that its bounds allow.
        fall = np.where(self.at_upper, np.inf, np.maximum(reduced, 0.0))
        rise = np.where(self.at_lower, np.inf, np.maximum(-reduced, 0.0))
        changes = np.column_stack([-fall, rise])
        is_degenerate = (self.at_lower | self.at_upper)[basis]
        is_unique = np.ones(reduced.size, dtype=bool)
        for places, units in self._unit_blocks():
            tableau = _product(csr_array(self.columns.T), self._solve(units, transposed=True))
            is_unique &= ~tableau[:, is_degenerate[places]].any(axis=1)
            tableau[basis] = 0.0
            changes[basis[places]] = _ratio_test(-tableau, fall, rise)
        changes[self.at_lower, 1], changes[self.at_upper, 0] = np.inf, -np.inf
        return changes, is_unique

    def _right_side_changes(self, basis: Ints) -> Floats:
        """Of the binding rows: until a basic variable reaches a bound, or a loose row binds."""
        is_variable = basis < self.x.size
        loose = csr_array(self.linear.matrix[self.loose][:, basis[is_variable]])
        fall = np.append(self.fall[basis], self.slack[self.loose])
        rise = np.append(self.rise[basis], np.full(self.loose.size, np.inf))
        changes = np.zeros((self.binding.size, 2))
        for places, units in self._unit_blocks():
            moves = self._solve(units)
            rates = np.vstack([moves, -_product(loose, moves[is_variable])])
            changes[places] = _ratio_test(rates, fall, rise)
        return changes


def _product(matrix: csr_array, block: Floats) -> Floats:
    """With zeros where the terms cancel."""
    product: Floats = matrix @ block
    product[np.abs(product) <= _CANCELLED * (abs(matrix) @ np.abs(block))] = 0.0
    return product


def _ratio_test(rates: Floats, fall: Floats, rise: Floats) -> Floats:
    """For each column of rates, the least and the greatest step that keeps every row in range."""
    rows, columns = np.nonzero(rates)
    rate = rates[rows, columns]
    ahead, behind = np.full((2, rates.shape[1]), np.inf)
    np.minimum.at(ahead, columns, np.where(rate > 0, rise[rows], fall[rows]) / np.abs(rate))
    np.minimum.at(behind, columns, np.where(rate > 0, fall[rows], rise[rows]) / np.abs(rate))
    return np.column_stack([-behind, ahead])
