"""Checks that a point is a local optimum: the KKT conditions, and the curvature along the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpso.engine.local.multipliers import Multipliers, multipliers
from cpso.model.arrays import Floats, Mask, patternless
from cpso.model.pausing import Pause
from cpso.solvers.least_norm import pseudo_inverse
from cpso.solvers.scaled import STEEPEST, Scaled
from cpso.tolerances import ROUNDING

_STATIONARY = 1e-3  # the largest scaled residual; what it could gain is then measured
_SHORT_STEP, _VISIBLE_STEP = 1e-6, 1e-7  # scaled; the second shows in the printed digits
_STRONG = 1e-6  # a scaled multiplier below this does not keep a point on its row or bound
_KRYLOV_DIRECTIONS = 30
_NEW_DIRECTION = 1e-6  # the part of a vector that must be left when the known ones are taken out
_FLAT = 1e-9  # an eigenvalue, as a share of the largest
_LEAST_CURVATURE, _TINY = 1e-6, 1e-300  # of a flat one, and at all, that Newton's step divides by
_PROBES = 10.0 ** np.arange(-8, -1)  # lengths, as shares of the variables' ranges


@dataclass(frozen=True)
class Examination:
    """In the units of the program."""

    active: Mask
    duals: Floats
    unique: Mask
    is_stationary: bool
    is_minimal: bool
    """Stationary, and no direction along the binding rows curves downwards."""
    is_flat: bool
    """Some direction does not curve at all, so that derivatives cannot settle it."""
    lead: Floats | None
    """A nearby point that promises to be better: if this one is minimal, by its last digits."""


def examine(
    problem: Scaled, ranges: Floats, negligible: float, guess: Floats | None, pause: Pause
) -> Examination:
    """At the problem's origin. A `negligible` gain is none, and `guess` is a solver's duals."""
    units = problem.row_unit
    jacobian = problem.jacobian(problem.origin)
    found = multipliers(
        problem, jacobian, None if guess is None else guess * units[1:] / units[0], pause
    )
    duals = problem.unscaled(found.values)
    probe = _Probe(problem, ranges[problem.free], np.append(1.0, duals))
    tangents = _second_order(problem, jacobian, found, probe.weights, pause)
    probe.along(tangents.steepest)
    probe.along(tangents.newton)
    # Where the objective is nearly zero, even the rounding of x leaves a large residual.
    is_near = np.abs(tangents.newton).max(initial=0.0) < _SHORT_STEP
    error = min(found.error, tangents.left if is_near else np.inf)
    stationary = error < _STATIONARY and probe.gain <= negligible
    for sign in (1, -1):
        probe.along(sign * tangents.bend, within_bounds=not tangents.curves_down)

    minimal = stationary and probe.gain <= negligible
    lead = None if minimal else probe.lowest
    if minimal and _VISIBLE_STEP < np.abs(tangents.newton).max(initial=0.0) < _STATIONARY:
        lead = problem.point(tangents.newton)
    # A residual that only Newton's step would remove is still in the multipliers.
    unique = found.unique & (~found.active | (found.error < _STATIONARY))
    return Examination(found.active, duals, unique, stationary, minimal, tangents.is_flat, lead)


class _Probe:
    """Follows the Lagrangian outwards for as long as it falls. Units do not come into that."""

    def __init__(self, problem: Scaled, ranges: Floats, weights: Floats) -> None:
        self.problem, self.ranges, self.weights = problem, ranges, weights
        self.gain = 0.0
        self.lowest: Floats | None = None

    def along(self, direction: Floats, within_bounds: bool = True) -> None:
        problem = self.problem
        step = direction * problem.unit[problem.free]
        length = np.abs(step / self.ranges).max(initial=0.0)
        if not 0 < length < np.inf:
            return
        best = 0.0
        # The direction as it is given is the right length, if it is Newton's.
        for share in np.sort(np.append(_PROBES, min(length, _PROBES[-1]))):
            x = problem.origin.copy()
            x[problem.free] += share / length * step
            if within_bounds:
                x = np.clip(x, problem.lower, problem.upper)
            values = problem.derivatives.values(x)
            gain = float(self.weights @ (problem.at_origin - values))
            rounding = ROUNDING * float(np.abs(self.weights) @ (np.abs(values) + problem.row_unit))
            if not best - rounding <= gain < np.inf:
                break
            best = max(best, gain)
            if gain - rounding > self.gain:
                self.gain, self.lowest = gain, x


@dataclass(frozen=True)
class _Tangents:
    """Directions along the rows and bounds that have multipliers."""

    steepest: Floats
    newton: Floats
    bend: Floats
    """The least curved."""
    left: float = np.inf
    """The residual after Newton's step."""
    curves_down: bool = False
    is_flat: bool = False


def _second_order(
    problem: Scaled, jacobian: Any, found: Multipliers, weights: Floats, pause: Pause
) -> _Tangents:
    """By Rayleigh and Ritz, in a Krylov space of the Lagrangian's Hessian."""
    loose = np.abs(found.gradient - found.residual) < _STRONG
    normals = jacobian[1 + np.flatnonzero(problem.equality | (found.values > _STRONG))][:, loose]
    across, unit = pseudo_inverse(normals), problem.unit[problem.free][loose]
    places, size = problem.free[loose], int(loose.sum())
    basis, images = np.zeros((2, min(size, _KRYLOV_DIRECTIONS), size))

    def fresh(vector: Floats, count: int) -> Floats | None:
        before = np.linalg.norm(vector)
        for _ in range(2):  # once leaves too much of what was taken out
            vector = vector - across(normals @ vector)
            vector -= basis[:count].T @ (basis[:count] @ vector)
        after = float(np.linalg.norm(vector))
        if not after > _NEW_DIRECTION * before:
            return None
        vector /= after
        return vector

    count = 0
    while count < len(basis):
        # Two sequences in turn: one from the residual, and one from a vector with no pattern.
        seed = (
            images[count - 2]
            if count > 1
            else patternless(size)
            if count
            else found.residual[loose]
        )
        direction = fresh(seed, count)
        if direction is None and (direction := fresh(patternless(size, count + 1), count)) is None:
            break
        step = np.zeros(problem.origin.size)
        step[places] = direction * unit
        product = problem.derivatives.hessian_times(np.concatenate([problem.origin, weights, step]))
        image = product[places] * unit / problem.row_unit[0]
        basis[count], images[count] = direction, np.where(np.abs(image) < STEEPEST, image, 0.0)
        count += 1
        pause()

    steepest, newton, bend = np.zeros((3, loose.size))
    if not count:
        return _Tangents(steepest, newton, bend)
    steepest[loose] = -(basis[:count] @ found.residual[loose]) @ basis[:count]
    reduced = basis[:count] @ images[:count].T
    curvatures, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
    directions, flat = vectors.T @ basis[:count], _FLAT * np.abs(curvatures).max()
    lengths = -(directions @ found.residual[loose]) / np.maximum(
        np.abs(curvatures), _LEAST_CURVATURE * flat + _TINY
    )
    newton[loose], bend[loose] = lengths @ directions, directions[0]
    left = found.residual[loose] + (vectors @ lengths) @ images[:count]
    largest = float(np.abs(left - across(normals @ left)).max())
    return _Tangents(
        steepest, newton, bend, largest, bool(curvatures[0] < -flat), bool(curvatures[0] <= flat)
    )
