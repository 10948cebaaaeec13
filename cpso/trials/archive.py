"""The finished trials that the methods can still look at."""

from dataclasses import dataclass

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.model.arrays import Floats, Ints

_MOST_CELLS = 2_000_000  # numbers held, unless a linear model of each output needs more


@dataclass(frozen=True, slots=True)
class Sample:
    """A finished trial as the methods see it."""

    u: Floats
    """Its coordinates in the search space."""
    outputs: Floats
    values: Floats
    """The objective to minimise, and then each residual. All NaN if the trial failed."""
    violation: float
    """The largest excess over a constraint: 0 within the tolerance, and inf if it failed."""

    @property
    def failed(self) -> bool:
        return self.violation == np.inf

    @property
    def rank(self) -> tuple[float, float]:
        """Smaller is better. Feasible points come first, by their objective."""
        return self.violation, np.inf if self.failed else self.values.item(0)

    def packed(self) -> Floats:
        return np.concatenate([self.u, self.outputs, self.values, [self.violation]])


class Archive:
    """A fixed number of the latest trials, so that the work for each does not grow."""

    def __init__(self, size: int, outputs: int, rows: int) -> None:
        width = size + outputs + 1 + rows + 1
        wanted = min(max(200, 4 * size * size), 400 + 4 * size)
        self.capacity = max(min(wanted, _MOST_CELLS // width), 2 * size + 4)
        self._rows = np.zeros((self.capacity, width))
        self._columns = np.s_[:size], np.s_[size : size + outputs], np.s_[size + outputs : -1]
        self.added = 0

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    @property
    def u(self) -> Floats:
        return self._rows[: len(self), self._columns[0]]

    @property
    def outputs(self) -> Floats:
        return self._rows[: len(self), self._columns[1]]

    @property
    def values(self) -> Floats:
        return self._rows[: len(self), self._columns[2]]

    @property
    def violation(self) -> Floats:
        return self._rows[: len(self), -1]

    @property
    def ages(self) -> Ints:
        """For each trial, how many have finished since."""
        return (self.added - 1 - np.arange(len(self))) % self.capacity

    def add(self, sample: Sample) -> None:
        self._rows[self.added % self.capacity] = sample.packed()
        self.added += 1

    def unpack(self, row: Floats) -> Sample:
        """The inverse of `Sample.packed`."""
        u, outputs, values = self._columns
        return Sample(row[u], row[outputs], row[values], row.item(-1))

    def __getitem__(self, index: int) -> Sample:
        return self.unpack(self._rows[index].copy())

    def find(self, u: Floats) -> Sample | None:
        """The trial at exactly these coordinates."""
        matches = np.flatnonzero((self.u == u).all(axis=1))
        return self[matches[0]] if matches.size else None

    def state(self) -> State:
        return {"rows": self._rows[: len(self)], "added": self.added}

    def restore(self, state: State) -> None:
        self.added = state["added"]
        self._rows[: len(self)] = state["rows"]
