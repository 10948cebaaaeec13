"""The one number by which a local search compares points."""

from dataclasses import dataclass

import numpy as np

from cpso.model.arrays import Floats
from cpso.trials.formulas import Formulas
from cpso.trials.subproblem import Subproblem

_SAFETY = 2.0  # the penalty is this many times the least that makes the merit function exact
_LEAST = 0.1  # of the objective's slope; the penalty while no constraint binds
# A weight falls slowly, since a model that is wrong about a slope would make its row cheap.
_MEMORY = 0.8  # the share of its logarithm's excess that a weight keeps from step to step
_LEAST_KEPT = 0.7  # of the weight itself


@dataclass
class Merit:
    """The objective plus the length of the weighted violations: an exact penalty function."""

    weights: Floats
    """For each row. All zero until there are models to take them from."""

    def __call__(self, formulas: Formulas, values: Floats) -> float:
        if not self.weights.size:
            return values.item(0)
        gaps = formulas.excess(values) * self.weights
        return values.item(0) + float(np.sqrt(gaps @ gaps))

    def reweigh(self, local: Subproblem, multipliers: Floats, predicted: Floats) -> None:
        """Set weights under which the step that `predicted` describes is an improvement.

        Each violation is measured as a distance, so the units of a constraint do not matter.
        """
        if not self.weights.size:
            return
        slopes, excess = local.scale[1:], local.formulas.excess
        per_distance = np.where(slopes > 0, 1 / slopes, 0.0)
        penalty = max(_SAFETY * np.linalg.norm(multipliers * slopes), _LEAST * local.scale[0])
        before, after = (
            np.linalg.norm(excess(v) * per_distance) for v in (local.values_here, predicted)
        )
        if after < before:
            penalty = max(penalty, 2 * (predicted[0] - local.values_here[0]) / (before - after))
        needed = np.where(slopes > 0, per_distance * (penalty or 1.0), self.weights)
        kept = np.maximum(
            _LEAST_KEPT * self.weights, self.weights**_MEMORY * needed ** (1 - _MEMORY)
        )
        weights = np.maximum(needed, kept)
        self.weights = np.where(np.isfinite(weights), weights, self.weights)
