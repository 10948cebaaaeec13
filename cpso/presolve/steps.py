"""The presolve that every search starts with."""

import numpy as np

from cpso.analysis.structure import Structure
from cpso.model.graph import Graph
from cpso.model.program import Program, Rows
from cpso.presolve.chain import Chain, Reduction
from cpso.presolve.elimination import eliminate
from cpso.presolve.singletons import singleton_rows


def presolve(source: Structure) -> Chain:
    return Chain(source, [packed, singleton_rows, eliminate])


def packed(structure: Structure) -> Reduction | None:
    """All equalities as one node and all inequalities as another, so that later steps are quick.

    Not with corners: whether one can be lifted is decided for a whole node.
    """
    source = structure.program
    outputs = source.packed[0]
    if outputs is source.outputs or source.corners:
        return None
    graph, kinds = (
        Graph(),
        {kind: np.flatnonzero(source.equality == kind) for kind in (True, False)},
    )
    rows = [Rows(graph.take(outputs[1:], k), kind) for kind, k in kinds.items() if k.size]
    program = Program(source.domain, outputs[0], tuple(rows))
    return _Reordering(source, program, np.concatenate(list(kinds.values())))


class _Reordering(Reduction):
    """The same rows in another order."""

    selects_rows = True
