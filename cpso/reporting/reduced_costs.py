"""Reduced costs of any model, from the gradient of its Lagrangian at an optimum."""

import numpy as np
from scipy.sparse import csr_array

from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats, Mask, patternless
from cpso.model.program import Program
from cpso.reporting.points import Sensitivity

_MAY_BIND = 1e-4  # of a variable's size or range; farther from its bounds, it needs no derivative
_BINDS = 1e-7  # of a bound, or of the objective's terms for a bound at zero
_BALANCED = 1e-5  # of its terms: a derivative of the Lagrangian this small is zero
_STEPS = (1e-5, 1e-6)  # of a variable's size: beyond the error of a point that lies on a kink
_SMOOTH = 0.2  # over a tenth of the step, a smooth function changes by about a tenth, a jump by all
_ROUNDING = 1e-9  # of its terms
_STEADY = 1e-2  # of itself: a derivative that changes more over a step is zero at the true optimum


def reduced_costs(program: Program, x: Floats, sensitivity: Sensitivity) -> Floats:
    """For a minimum, with the discrete variables held. NaN where there is no one true number."""
    domain = program.domain
    distance = np.minimum(x - domain.lower, domain.upper - x)
    width = np.nan_to_num(domain.upper - domain.lower, posinf=0.0)
    is_near = distance <= _MAY_BIND * np.maximum(np.maximum(np.abs(x), width), 1.0)
    found = np.where(domain.discrete & (distance == 0), np.nan, 0.0)
    is_near &= ~domain.discrete
    if is_near.any():
        with np.errstate(all="ignore"):
            found[is_near] = _Lagrangian(program, x, sensitivity).reduced_costs(distance)[is_near]
    return found


class _Lagrangian:
    """The objective plus each binding row times its multiplier, at and around a point."""

    def __init__(self, program: Program, x: Floats, sensitivity: Sensitivity) -> None:
        self.domain, self.x, self.derivatives = program.domain, x, Derivatives(program)
        self.has_corners = bool(program.corners)
        weights = np.append(1.0, np.where(sensitivity.active, sensitivity.multipliers, 0.0))
        self.unpriced, self.counted = np.isnan(weights), np.flatnonzero(weights)
        self.weights = np.nan_to_num(weights[self.counted])
        self.jacobian = self._jacobian(x)
        self.gradient = self.weights @ self.jacobian
        self.terms = np.abs(self.weights) @ abs(self.jacobian)
        self.value_terms = np.abs(self.derivatives.values(x)[self.counted]) + np.nan_to_num(
            abs(self.jacobian) @ np.abs(x), posinf=0.0
        )

    def _jacobian(self, x: Floats) -> csr_array:
        return csr_array(self.derivatives.matrix(self.derivatives.entries(x))[self.counted])

    def reduced_costs(self, distance: Floats) -> Floats:
        gradient, x, domain = self.gradient, self.x, self.domain
        wide, narrow = (self._changes(step) for step in _STEPS)
        is_smooth = narrow <= _SMOOTH * wide + _ROUNDING * np.append(self.terms, self.value_terms)
        is_smooth, has_jumps = (
            is_smooth[: x.size],
            self.has_corners and not is_smooth[x.size :].all(),
        )
        is_known = is_smooth & np.isfinite(gradient) & ~self._in_unpriced_rows()

        pushes = np.abs(gradient) > _BALANCED * self.terms + wide[: x.size] / _STEADY
        room = np.where(gradient > 0, x - domain.lower, domain.upper - x)
        is_held = (room <= _BINDS * np.abs(x)) | (
            room * np.abs(gradient) <= _BINDS * (np.abs(self.weights) @ self.value_terms)
        )
        # Then the multipliers belong to another smooth piece of the model than these derivatives.
        is_unbalanced = (pushes & ~is_held & is_known & ~domain.discrete).any()
        on_a_kink = self.has_corners and not is_smooth[~domain.discrete & (distance > 0)].all()
        is_known &= not (is_unbalanced or has_jumps or on_a_kink)

        is_at_a_bound = (distance <= _BINDS * np.abs(x)) | (is_held & (pushes | ~is_known))
        counts = is_held & (np.abs(gradient) > _ROUNDING * self.terms)
        return np.where(is_at_a_bound, np.where(is_known, gradient * counts, np.nan), 0.0)

    def _in_unpriced_rows(self) -> Mask:
        rows = abs(self.jacobian[np.flatnonzero(self.unpriced[self.counted])])
        return np.asarray(np.ones(rows.shape[0]) @ rows != 0)

    def _changes(self, step: float) -> Floats:
        """The most that each derivative, and then each counted value, changes over a step."""
        x, domain = self.x, self.domain
        # A variable at zero takes its size from the rows that it is in.
        entries = self.jacobian.tocoo()
        reach = domain.upper - domain.lower
        ratios = self.value_terms[entries.row] / np.abs(entries.data)
        np.minimum.at(reach, entries.col, np.where(ratios > 0, ratios, np.inf))
        sizes = np.maximum(np.abs(x), np.where((reach > 0) & (reach < np.inf), reach, 1.0))
        move = step * sizes * (1 + patternless(x.size) / 2) * ~domain.discrete
        here = np.append(self.gradient, self.derivatives.values(x)[self.counted])

        def change(point: Floats) -> Floats:
            values = self.derivatives.values(point)[self.counted]
            there: Floats = np.append(self.weights @ self._jacobian(point), values)
            return np.abs(there - here)

        # Beyond a bound the model need not be defined, but if it is, it must agree.
        inside = [change(np.clip(x + way * move, domain.lower, domain.upper)) for way in (1, -1)]
        beyond = [np.nan_to_num(change(x + way * move)) for way in (1, -1)]
        return np.asarray(np.max([*inside, *beyond], axis=0))
