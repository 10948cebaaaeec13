"""A problem with its names removed: all that the search needs to know."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpso.model.arrays import Floats, Mask
from cpso.model.domain import Domain
from cpso.model.graph import Node, ordered


@dataclass(frozen=True)
class Rows:
    """Residuals that must be zero (an equality) or at most zero."""

    node: Node
    equality: bool


@dataclass(frozen=True)
class Program:
    """Minimise `objective` over `domain`, subject to `rows`."""

    domain: Domain
    objective: Node
    rows: tuple[Rows, ...]

    @cached_property
    def outputs(self) -> list[Node]:
        """The objective, then every residual: the columns of an evaluation."""
        return [self.objective, *(rows.node for rows in self.rows)]

    @cached_property
    def nodes(self) -> list[Node]:
        return ordered(self.outputs)

    @cached_property
    def terms(self) -> int:
        return sum(node.terms for node in self.nodes)

    @cached_property
    def equality(self) -> Mask:
        flags = np.array([rows.equality for rows in self.rows], dtype=bool)
        return np.repeat(flags, [rows.node.size for rows in self.rows])

    @property
    def row_count(self) -> int:
        return self.equality.size

    @cached_property
    def _has_equalities(self) -> bool:
        return bool(self.equality.any())

    def excess(self, values: Floats) -> Floats:
        """How far each row is violated, given one evaluation or rows of them."""
        residuals = values[..., 1:]
        excess = np.maximum(residuals, 0.0)
        if self._has_equalities:
            np.abs(residuals, out=excess, where=self.equality)
        return excess

    def violation(self, values: Floats) -> float:
        """The largest excess at one point. Infinite if anything there is undefined."""
        if not np.isfinite(values).all():
            return np.inf
        return float(self.excess(values).max(initial=0.0))
