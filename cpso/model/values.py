"""What a part of a formula stands for, in every combination of the loops around it."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from cpso.model.graph import Node
from cpso.model.labels import Axes, Labels

Cells = NDArray[Any]


@dataclass(slots=True)
class Array:
    """Slicing, transposing and broadcasting are NumPy's own, applied to `cells`."""

    cells: Cells
    """Positions in `source` or in `words`; with neither, the numbers themselves. The first axis
    is not the array's: it has a row for each combination of the loops, or one for them all."""
    source: Node | None = None
    axes: Axes = ()
    words: Labels | None = None
    is_mask: bool = False
    """It holds truth values, so as an index it selects."""
    has_gaps: bool = False
    """Some positions are -1: an indexed definition does not give those elements."""

    def __post_init__(self) -> None:
        self.axes = self.axes or (None,) * self.ndim

    @property
    def rows(self) -> int:
        return len(self.cells)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape[1:]

    @property
    def ndim(self) -> int:
        return self.cells.ndim - 1

    def arranged(self, cells: Cells, axes: Axes = ()) -> "Array":
        """Some of the same elements, in another arrangement."""
        return Array(cells, self.source, axes, self.words, self.is_mask)


Value = Node | Array
"""A number is a plain node, with an element for each combination or one for them all."""


def is_constant(value: Value) -> bool:
    return value.op == "const" if isinstance(value, Node) else value.source is None


def shape_of(value: Value) -> tuple[int, ...]:
    return () if isinstance(value, Node) else value.shape


def words_of(value: Value) -> Labels | None:
    return None if isinstance(value, Node) else value.words
