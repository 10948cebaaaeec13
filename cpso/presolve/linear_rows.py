"""The linear rows of a program, and quick propagation of bounds through them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cpso.analysis.affine import Affine
from cpso.analysis.structure import Structure
from cpso.model.arrays import Bounds, Floats, Ints
from cpso.tolerances import EXACT, INTEGRALITY

_PASSES = 6
_NOTABLE = 0.5  # another pass follows if some interval shrank to this share of its width


class LinearRows:
    """`matrix @ x <= limits`, with equality where `equality` says so."""

    def __init__(self, structure: Structure, row_sizes: Floats, room: float) -> None:
        """A row may be missed by `room`, and by the rounding of its size."""
        program, form = structure.program, structure.form
        self.domain = program.domain
        numbers = np.flatnonzero(structure.is_linear[1:])
        self.rows = form.outputs.select(1 + numbers) if form else Affine.constant(np.zeros(0))
        self.limits: Floats = -self.rows.offset
        self.equality = program.equality[numbers]
        self.slack = room + EXACT * (row_sizes[numbers] + np.abs(self.limits))

    @cached_property
    def matrix(self) -> csr_array:
        return self.rows.matrix(self.domain.size)

    @cached_property
    def one_sided(self) -> tuple[Affine, Floats]:
        """Rows that must be at most their rounding slack: each equality is two of them."""
        both = np.flatnonzero(self.equality)
        mirrored = self.rows.select(both).times(np.array([-1.0]))
        return Affine.stack([self.rows, mirrored]), np.append(self.slack, self.slack[both])

    @cached_property
    def _chains(self) -> list[Ints]:
        """Runs of variables that rows such as x[i] <= x[i+1] put in order."""
        rows = self.rows
        pairs = np.flatnonzero((rows.counts == 2) & ~self.equality & (self.limits <= 0))
        first = rows.starts[pairs][
            rows.values[rows.starts[pairs]] == -rows.values[rows.starts[pairs] + 1]
        ]
        swapped = rows.values[first] < 0
        following = dict(
            zip(
                rows.columns[first + swapped].tolist(),
                rows.columns[first + ~swapped].tolist(),
                strict=True,
            )
        )
        chains = []
        for head in sorted(following.keys() - following.values()):
            chain = [head]
            while chain[-1] in following:
                chain.append(following.pop(chain[-1]))
            if len(chain) > 2:
                chains.append(np.array(chain))
        return chains

    def in_order(self, points: Floats) -> Floats:
        """Sorted along each chain. A solver would press a random point's values together."""
        for chain in self._chains:
            points[:, chain] = np.sort(points[:, chain], axis=1)
        return points

    def narrowed(self, lower: Floats, upper: Floats) -> Bounds | None:
        """The finite bounds that the rows leave, or None if they leave no point."""
        sides, slack = self.one_sided
        rows, columns, data = sides.rows, sides.columns, sides.values
        rising, domain = data > 0, self.domain
        whole = (slack[rows] / data + np.copysign(INTEGRALITY, data)) * domain.discrete[columns]
        for _ in range(_PASSES if data.size else 0):
            end = np.where(rising, lower[columns], upper[columns])
            room = -sides.offset - sides.total(data * end)
            if (room < -slack).any():
                return None
            reach = end + np.maximum(room, 0.0)[rows] / data + whole
            low, high = lower.copy(), upper.copy()
            np.minimum.at(high, columns[rising], reach[rising])
            np.maximum.at(low, columns[~rising], reach[~rising])
            if domain.has_discrete:
                low, high = domain.around(low)[1], domain.around(high)[0]
                if (low > high)[domain.discrete].any():
                    return None
            is_stable = (high - low >= _NOTABLE * (upper - lower)).all()
            lower, upper = np.minimum(low, high), np.maximum(low, high)
            if is_stable:
                break
        return lower, upper
