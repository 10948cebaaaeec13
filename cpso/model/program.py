"""A problem with its names removed: all that the search needs to know."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.domain import Domain
from cpso.model.graph import Graph, Node, ordered
from cpso.model.packing import pack
from cpso.model.slicing import sliced

_PACKED_FROM = 400  # nodes; below this, numexpr's fused kernels are the quicker


@dataclass(frozen=True)
class Rows:
    """Residuals that must be zero (an equality) or at most zero."""

    node: Node
    equality: bool


@dataclass(frozen=True, eq=False)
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
    def packed(self) -> tuple[list[Node], list[Node]]:
        """Outputs with the same columns, and the nodes that they need: fewer, if there are many."""
        many = len(self.nodes) >= _PACKED_FROM
        outputs = pack(self.nodes, self.outputs, self.domain.size) if many else None
        return (outputs, ordered(outputs)) if outputs else (self.outputs, self.nodes)

    @cached_property
    def corners(self) -> list[Node]:
        """The nodes with a kink or a jump."""
        return [n for n in self.nodes if n.repeats and n.repeats.shape != "smooth"]

    @cached_property
    def jump_count(self) -> int:
        return sum(node.size for node in self.corners if node.jumps)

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

    def keeping(self, kept: Mask) -> "Program":
        """With only these rows."""
        ends = np.cumsum([rows.node.size for rows in self.rows], dtype=np.intp)
        blocks = [(r, k) for r, k in zip(self.rows, np.split(kept, ends), strict=False) if k.any()]
        cut = [(rows.node, np.flatnonzero(mask)) for rows, mask in blocks if not mask.all()]
        parts = iter(sliced(Graph(), cut))
        rows = tuple(r if mask.all() else Rows(next(parts), r.equality) for r, mask in blocks)
        return Program(self.domain, self.objective, rows)

    def residuals(self, graph: Graph, numbers: Ints) -> Node:
        """These rows as one node, which computes nothing else."""
        node = graph.gather(self.outputs[1:], numbers)
        if node in self.outputs or (node.op == "take" and all(a.size == 1 for a in node.args)):
            return node
        return sliced(graph, [(node, np.arange(numbers.size))])[0]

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
