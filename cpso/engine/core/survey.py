"""A first random sample, which tells the usual size of the objective and of each constraint."""

import numpy as np

from cpso.analysis.box import Box
from cpso.analysis.structure import Structure
from cpso.model.arrays import Floats
from cpso.tolerances import EXACT, ROUNDING

_LEAST_SPREAD = 1e-4  # of a value that hardly varies
# A row that varies by less than the first share of its terms has only rounding left to show. Its
# size is then taken to be the second share.
_PINNED, _OF_ITS_TERMS = 1e-11, 1e-3


class Survey:
    """The sample, and the measures of violation that follow from it."""

    def __init__(
        self, structure: Structure, box: Box, points: Floats, values: Floats, tolerance: float
    ) -> None:
        self._program, self.points, self.values = structure.program, points, values
        self.spread = _spread(values)
        """The usual size of the objective, and then of each row."""
        rows, domain = self.spread[1:].copy(), structure.program.domain
        if (box.width < _PINNED * np.abs(box.lower))[box.width > 0].any():
            terms = structure.term_sizes(points[0])[1:]
            rows = np.where(rows < _PINNED * terms, _OF_ITS_TERMS * terms, rows)
        # A row of fixed variables is as its data left it, rounding and all.
        if (form := structure.form) is not None:
            moving = np.append(domain.lower < domain.upper, np.zeros(form.size - domain.size, bool))
            rows[~form.outputs.any(form.above(moving)[form.outputs.columns])[1:]] = np.inf
        self.allowance: Floats = np.minimum(EXACT * rows, tolerance)
        """The violation that counts as none at a point that a solver has refined."""
        self.rounding: Floats = np.minimum(ROUNDING * rows, tolerance)
        """The same for a sampled point. A swarm would learn to live in any wider band."""

    def merit(self, values: Floats) -> tuple[Floats, Floats]:
        """Keys for `lexsort`: the objective, and before it the total scaled violation."""
        excess = self._program.excess(values)
        total = np.where(excess > self.rounding, excess, 0.0) @ (1 / self.spread[1:])
        undefined = ~np.isfinite(values).all(axis=1)
        return np.where(undefined, np.inf, values[:, 0]), np.where(undefined, np.inf, total)


def _spread(values: Floats) -> Floats:
    # Undefined values sort last, and so are met only if there are no others.
    ordered = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
    defined = np.isfinite(ordered).sum(axis=0)
    middle = ordered[defined // 2, np.arange(defined.size)]
    spread = np.nan_to_num(np.maximum(middle - ordered[0], _LEAST_SPREAD * abs(middle)), posinf=0)
    return np.where(spread > 0, spread, 1.0)
