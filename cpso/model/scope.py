"""The combinations of index values that generators run over, held as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cpso.model.arrays import Floats, Ints


@dataclass(frozen=True)
class Scope:
    size: int = 1
    indices: Mapping[str, Floats] = field(default_factory=dict)
    """For each index name, its value in each combination."""

    def select(self, rows: Ints) -> "Scope":
        return Scope(rows.size, {name: values[rows] for name, values in self.indices.items()})

    def with_range(
        self, name: str, start: Floats, step: Floats, counts: Ints
    ) -> tuple["Scope", Ints]:
        """Each combination continued by its own range, and the combination that each came from."""
        origin, place = runs(counts)
        indices = {**self.select(origin).indices, name: start[origin] + place * step[origin]}
        return Scope(origin.size, indices), origin

    def describe(self, row: int) -> str:
        """Names one combination, for the middle of a sentence."""
        values = ", ".join(f"{name} = {values[row]:g}" for name, values in self.indices.items())
        return f" at {values}" if values else ""


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each item's run, and its place in that run."""
    origin = np.repeat(np.arange(counts.size), counts)
    return origin, np.arange(origin.size) - (np.cumsum(counts) - counts)[origin]
