"""Reduced costs of any model, from the gradient of its Lagrangian at an optimum."""

import numpy as np

from cpso.evaluation.derivatives import derivatives_of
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
    """The objective plus each binding row times its multiplier, at and around a point.

    Its derivatives are kept as the Jacobian's entries in the objective and the binding rows.
    """

    def __init__(self, program: Program, x: Floats, sensitivity: Sensitivity) -> None:
        self.domain, self.x, self.derivatives = program.domain, x, derivatives_of(program)
        self.has_corners = bool(program.corners)
        self.binding = np.append(True, sensitivity.active)
        weights = np.append(1.0, np.where(sensitivity.active, sensitivity.multipliers, 0.0))
        self.kept = self.binding[self.derivatives.rows]
        self.rows = self.derivatives.rows[self.kept]
        self.columns = self.derivatives.columns[self.kept]
        self.is_priced, self.weights = ~np.isnan(weights[self.rows]), np.nan_to_num(weights)
        self.entries, self.values = self._at(x)
        sizes = np.nan_to_num(np.abs(self.entries * x[self.columns]), posinf=0.0)
        self.value_terms = np.abs(self.values) + np.bincount(self.rows, sizes, weights.size)

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        values = np.where(self.binding, self.derivatives.values(x), 0.0)
        return self.derivatives.entries(x)[self.kept], values

    def _by_variable(self, entries: Floats | Mask) -> Floats:
        return np.bincount(self.columns, entries, self.x.size).astype(float)

    def reduced_costs(self, distance: Floats) -> Floats:
        x, domain, weights = self.x, self.domain, self.weights[self.rows]
        gradient = self._by_variable(weights * self.entries)
        terms = self._by_variable(np.abs(weights * self.entries))
        (wide, wide_values), (narrow, narrow_values) = map(self._changes, _STEPS)
        is_smooth = narrow <= _SMOOTH * wide + _ROUNDING * np.abs(self.entries)
        is_known = np.isfinite(gradient) & (self._by_variable(~is_smooth | ~self.is_priced) == 0)

        doubt = self._by_variable(np.abs(weights) * wide) / _STEADY
        pushes = np.abs(gradient) > _BALANCED * terms + doubt
        room = np.where(gradient > 0, x - domain.lower, domain.upper - x)
        is_held = (room <= _BINDS * np.abs(x)) | (
            room * np.abs(gradient) <= _BINDS * (np.abs(self.weights) @ self.value_terms)
        )
        # In these cases the multipliers belong to another smooth piece of the model than the
        # derivatives do, or no derivative tells the change.
        is_doubtful = (pushes & ~is_held & is_known & ~domain.discrete).any()
        if self.has_corners:
            is_inside = (~domain.discrete & (distance > 0))[self.columns]
            is_doubtful |= (~is_smooth & is_inside & (weights != 0)).any()
            jumps = narrow_values > _SMOOTH * wide_values + _ROUNDING * self.value_terms
            is_doubtful |= jumps.any()
        is_known &= ~is_doubtful

        is_at_a_bound = (distance <= _BINDS * np.abs(x)) | (is_held & (pushes | ~is_known))
        counts = is_held & (np.abs(gradient) > _ROUNDING * terms)
        return np.where(is_at_a_bound, np.where(is_known, gradient * counts, np.nan), 0.0)

    def _changes(self, step: float) -> tuple[Floats, Floats]:
        """The most that each entry, and each value, changes over a step either way."""
        x, domain = self.x, self.domain
        # A variable at zero takes its size from the rows that it is in.
        reach, ratios = domain.upper - domain.lower, self.value_terms[self.rows] / abs(self.entries)
        np.minimum.at(reach, self.columns, np.where(ratios > 0, ratios, np.inf))
        sizes = np.maximum(np.abs(x), np.where((reach > 0) & (reach < np.inf), reach, 1.0))
        move = step * sizes * (1 + patternless(x.size) / 2) * ~domain.discrete
        here = np.append(self.entries, self.values)

        def change(point: Floats) -> Floats:
            there: Floats = np.concatenate(self._at(point))
            return np.abs(there - here)

        # Beyond a bound the model need not be defined, but if it is, it must agree.
        inside = [change(np.clip(x + way * move, domain.lower, domain.upper)) for way in (1, -1)]
        beyond = [np.nan_to_num(change(x + way * move)) for way in (1, -1)]
        most = np.max([*inside, *beyond], axis=0)
        return most[: self.entries.size], most[self.entries.size :]
