"""Other origins and units for variables and rows that would fall foul of a solver's tolerances.

Factors are powers of two, so nothing is rounded. Sizes that are ordinary stay as they are.
"""

from dataclasses import replace

import numpy as np

from cpso.analysis.structure import Structure
from cpso.model.arrays import Floats
from cpso.model.graph import Graph, Node
from cpso.model.program import Program, Rows
from cpso.presolve.chain import Jacobian, Reduction

_ORDINARY_VARIABLE = (1e-2, 1e6)
_ORDINARY_ROW = (1e-2, 1e7)
_WIDEST = 400  # doublings


def scaled(origin: Floats, sizes: Floats, structure: Structure) -> Reduction | None:
    """The first variables are counted from `origin`, and typically lie `sizes` away from it."""
    source, form = structure.program, structure.form
    if form is None:
        return None
    domain, outputs = source.domain, form.outputs
    origin = np.append(origin, np.zeros(domain.size - origin.size))
    sizes = np.append(sizes, np.ones(domain.size - sizes.size))
    units = np.where(domain.discrete, 1.0, unit_within(sizes, _ORDINARY_VARIABLE))
    typical = form.values(origin + sizes)
    typical[: domain.size] = sizes
    terms = np.abs(outputs.values * typical[outputs.columns])
    largest, steepest = np.abs(form.linear_part.at(origin)), np.zeros(outputs.size)
    np.fmax.at(largest, outputs.rows, np.where(np.isinf(terms), 0.0, terms))
    # A large term that is only a big-M must not push the others under the solver's zero.
    slopes = (
        np.abs(outputs.values) * np.append(units, np.ones(form.size - domain.size))[outputs.columns]
    )
    np.maximum.at(steepest, outputs.rows, 1 / slopes)
    row_units = np.minimum(
        unit_within(largest, _ORDINARY_ROW), np.maximum(unit_within(1 / steepest, (1, 1)), 1)
    )[1:]
    if (units == 1).all() and (row_units == 1).all() and not origin.any():
        return None
    return _Scaling(source, origin, units, row_units)


def unit_within(sizes: Floats, ordinary: tuple[float, float]) -> Floats:
    """1 where a size is ordinary or unknown, and else a power of two that makes it about 1."""
    unusual = ((sizes < ordinary[0]) | (sizes > ordinary[1])) & (sizes > 0) & (sizes < np.inf)
    doublings = np.rint(np.log2(np.where(unusual, sizes, 1.0)))
    units: Floats = np.exp2(np.clip(doublings, -_WIDEST, _WIDEST))
    return units


class _Scaling(Reduction):
    def __init__(self, source: Program, zero: Floats, units: Floats, row_units: Floats) -> None:
        self.zero, self.units, self.row_units = zero, units, row_units
        graph, domain = Graph(), source.domain

        def times(node: Node, factors: Floats) -> Node:
            return (
                node if (factors == 1).all() else graph.apply("mul", node, graph.constant(factors))
            )

        def substitute(node: Node, _: list[Node]) -> Node | None:
            if node.op != "var":
                return None
            shift, node = zero[node.data], times(node, units[node.data])
            return graph.apply("add", node, graph.constant(shift)) if shift.any() else node

        objective, *nodes = source.outputs
        if (units != 1).any() or zero.any():
            objective, *nodes = graph.rewrite(source.outputs, substitute)
        factors = np.split(1 / row_units, np.cumsum([node.size for node in nodes], dtype=np.intp))
        blocks = zip(nodes, factors, source.rows, strict=False)
        rows = tuple(Rows(times(node, factor), old.equality) for node, factor, old in blocks)
        domain = replace(
            domain, lower=self.reduce_point(domain.lower), upper=self.reduce_point(domain.upper)
        )
        super().__init__(source, Program(domain, objective, rows), np.arange(source.row_count))

    def reduce_point(self, x: Floats) -> Floats:
        return (x - self.zero) / self.units

    def restore_point(self, x: Floats) -> Floats:
        return x * self.units + self.zero

    def restore_duals(self, duals: Floats, x: Floats, jacobian: Jacobian) -> Floats:
        return duals / self.row_units
