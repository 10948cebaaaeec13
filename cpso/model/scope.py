"""The combinations of index values that generators run over, held as arrays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cpso.model.arrays import Ints
from cpso.model.values import Array


@dataclass(frozen=True)
class Scope:
    size: int = 1
    indices: Mapping[str, Array] = field(default_factory=dict)
    """For each name that a loop binds, its value in each combination."""
    marks: tuple[str, ...] = ()
    """The indices that tell combinations apart, and name the members of a family."""

    @property
    def width(self) -> int:
        """The numbers held for each combination."""
        return sum(math.prod(index.shape) for index in self.indices.values())

    def select(self, rows: Ints) -> "Scope":
        indices = {name: v.arranged(v.cells[rows], v.axes) for name, v in self.indices.items()}
        return Scope(rows.size, indices, self.marks)

    def beside(self, inner: "Scope") -> "Scope":
        """Each combination, continued by the same one of `inner`."""
        marks = tuple(dict.fromkeys(self.marks + inner.marks))
        return Scope(self.size, {**self.indices, **inner.indices}, marks)

    def describe(self, row: int) -> str:
        """Names one combination, for the middle of a sentence."""
        texts = []
        for name, index in self.indices.items():
            if name.isidentifier() and not index.ndim and index.source is None:
                value = index.cells[row]
                texts.append(
                    f"{name} = {index.words.words[value] if index.words else f'{value:g}'}"
                )
        return f" at {', '.join(texts)}" if texts else ""


TOP = Scope()


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each item's run, and its place in that run."""
    origin = np.repeat(np.arange(counts.size), counts)
    return origin, np.arange(origin.size) - (np.cumsum(counts) - counts)[origin]
