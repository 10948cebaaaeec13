"""Lagrange multipliers at a point, from the first-order conditions alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from cpso.model.arrays import Floats, Mask, patternless
from cpso.model.pausing import Pause
from cpso.solvers.highs import LinearProgram
from cpso.solvers.least_norm import least_norm
from cpso.solvers.scaled import STEEPEST, Scaled

# A row or a bound binds within the first scaled distance. An interior method stops short of those
# with small multipliers, so the second is tried if the first does not explain the point.
_BINDS = (1e-7, 1e-5)
_MAY_BIND = 1e-3  # if a solver's multiplier for it is larger than the distance
_EXPLAINED = 1e-6  # a scaled residual
_DETERMINED = 1e-5
_NOISE = 1e-10
_STEP = 1e-7
_LEAST_EQUATION, _LEAST_COLUMN = (
    1e-14,
    1e-5,
)  # what is smaller is noise, and is not scaled up further
_UNMET = 1e-3  # of an equation's terms
_VANISHING = 1e5  # a gradient that bends so much over a unit is zero within the precision of x
_LARGEST_PROGRAM = 50_000  # entries of the linear program that settles signs


@dataclass(frozen=True)
class Multipliers:
    """In the scaled units. The multipliers of inequalities are not negative."""

    active: Mask
    values: Floats
    unique: Mask
    gradient: Floats
    """Of the Lagrangian."""
    residual: Floats
    """The part of it that the bounds do not hold back."""

    @property
    def error(self) -> float:
        return float(np.abs(self.residual).max(initial=0.0))


def multipliers(problem: Scaled, jacobian: Any, guess: Floats | None, pause: Pause) -> Multipliers:
    """Those that come nearest to making the origin stationary. `guess` is a solver's, scaled."""
    bending = _bending(problem, jacobian)
    found = _fit(problem, jacobian, bending, guess, _BINDS[0], pause)
    if found.error < _EXPLAINED:
        return found
    other = _fit(problem, jacobian, bending, None, _BINDS[1], pause)
    return other if other.error < found.error / 2 else found


def _bending(problem: Scaled, jacobian: Any) -> Any:
    """How much each derivative changes over a unit. It is known no better than x is."""
    step = _STEP * (1.5 + patternless(problem.free.size))
    step = np.where(step < problem.high, step, -step)
    return abs(problem.jacobian(problem.point(step)) - jacobian) / _STEP


def _fit(
    problem: Scaled, jacobian: Any, bending: Any, guess: Floats | None, binds: float, pause: Pause
) -> Multipliers:
    slack, equality = -problem.at_origin[1:] / problem.row_unit[1:], problem.equality
    gradient = np.ones(1) @ jacobian[:1]
    pull = np.zeros(slack.size) if guess is None else guess
    push = np.zeros(gradient.size) if guess is None else np.append(1.0, guess) @ jacobian
    active = equality | (slack < np.clip(pull, binds, _MAY_BIND))
    at_lower = -problem.low < np.clip(push, binds, _MAY_BIND)
    at_upper = problem.high < np.clip(-push, binds, _MAY_BIND)
    rows, inside = np.flatnonzero(active), ~(at_lower | at_upper)
    normals = jacobian[1 + rows].T

    # Each variable's equation counts by how far it stands out from its own uncertainty.
    sizes = np.append(True, active) @ (abs(jacobian) + bending)
    weights = 1 / np.maximum(sizes[inside], _LEAST_EQUATION)
    system = normals[inside] * weights[:, None]
    columns = 1 / np.maximum(np.ones(weights.size) @ abs(system), _LEAST_COLUMN)
    system = system * columns if isinstance(system, np.ndarray) else csr_array(system * columns)
    # A vector with no pattern comes back whole only in the entries that the equations determine.
    probe = 1.5 + patternless(rows.size) / 2
    wanted = -(gradient + normals @ pull[rows])[inside] * weights
    correction, echo = least_norm(system, np.column_stack([wanted, system @ probe])).T
    unique = np.ones(slack.size, dtype=bool)
    unique[rows] = np.abs(echo - probe) < _DETERMINED

    def outcome(found: Floats) -> Multipliers:
        values = np.zeros(slack.size)
        values[rows] = np.where(np.where(equality[rows], np.abs(found), found) > _NOISE, found, 0.0)
        total = gradient + normals @ values[rows]
        held = np.where(total > 0, at_lower, at_upper)
        return Multipliers(active, values, unique, total, total * ~held)

    best = outcome(pull[rows] + correction * columns)
    is_degenerate = not unique.all()
    # No price comes from an unmet equation, or from a gradient that vanishes or is endless.
    steep = np.abs(problem.derivatives.entries(problem.origin)) >= STEEPEST
    doubtful = (
        np.bincount(problem.derivatives.columns, steep, problem.origin.size)[problem.free] > 0
    )
    # That includes the price 0 of a row that a variable with a slight slope has not yet reached.
    terms = np.append(1.0, np.abs(best.values)) @ (abs(jacobian) + bending)
    unmet = np.abs(best.gradient) > _UNMET * terms
    unique &= abs(jacobian[1:]) @ (unmet & inside) == 0
    unique[rows] &= (doubtful & inside) @ abs(normals) == 0
    unique[rows] &= (bending @ np.ones(gradient.size))[1 + rows] < _VANISHING
    if best.error > _EXPLAINED and is_degenerate:
        limits = np.where(at_upper, -np.inf, -gradient), np.where(at_lower, np.inf, -gradient)
        signed = _with_right_signs(csr_array(normals), limits, equality[rows], pause)
        best = min(best, best if signed is None else outcome(signed), key=lambda m: m.error)
    return best


def _with_right_signs(
    normals: csr_array, limits: tuple[Floats, Floats], free: Mask, pause: Pause
) -> Floats | None:
    """Where rows depend on each other, least squares may pick signs that others need not have."""
    count, identity = free.size, eye_array(normals.shape[0])
    if normals.nnz > _LARGEST_PROGRAM:
        return None
    program = LinearProgram(csr_array(hstack([normals, identity, -identity])), limits, pause)
    errors = np.ones(2 * normals.shape[0])
    lower = np.append(np.where(free, -np.inf, 0.0), 0 * errors)
    found = program.solve(
        np.append(np.zeros(count), errors), (lower, np.full(lower.size, np.inf))
    ).x
    return None if found is None else found[:count]
