"""Substitutes out variables that only name a formula, as in `minimise cost` with `cost == …`.

Modelling systems export objectives that way. Left in, such a variable hides the objective's shape
behind an equality that no particle can meet.
"""

from dataclasses import dataclass

import numpy as np

from cpso.analysis import propagation
from cpso.analysis.factorable import Form
from cpso.analysis.structure import Structure
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.graph import Graph, Node
from cpso.model.program import Program, Rows
from cpso.presolve.chain import Jacobian, Reduction

_MOST_LAYERS = 12  # a longer chain of definitions is easier solved as it stands
_SMALL = (
    150  # variables. Substitution fills the Hessian, so a larger model loses only its objective's
)


@dataclass(frozen=True)
class _Layer:
    """Variables, the row that defines each, and its coefficient there."""

    variables: Ints
    rows: Ints
    slopes: Floats


def eliminate(structure: Structure) -> Reduction | None:
    form = structure.form
    layers = _choose(structure, form) if form and not form.hides_atoms else []
    return _Elimination(structure.program, layers) if layers else None


def _choose(structure: Structure, form: Form) -> list[_Layer]:
    """A variable goes if one equality alone holds it, and it is free or is the whole objective.

    Removing others would let a local solver step outside their bounds. One inequality will do for
    a free objective variable, which is pressed against it. Later layers define the variables that
    the rows of earlier ones use.
    """
    program, linear = structure.program, form.linear_part
    domain, count = program.domain, program.domain.size
    free = np.isinf(domain.lower) & np.isinf(domain.upper)
    allowed, cost = free & (count <= _SMALL), np.zeros(count)
    cost[linear.columns[linear.rows == 0]] = linear.values[linear.rows == 0]
    is_objective = (cost != 0) & form.is_linear[0] & (linear.counts[0] == 1)
    allowed = (allowed | is_objective) & ~domain.discrete & (domain.lower < domain.upper)
    if not (allowed.any() and program.row_count and (inside := form.nonlinear_uses)):
        return []

    rows, columns = linear.rows, linear.columns
    pressed = (is_objective & free)[columns] & (cost[columns] * linear.values < 0)
    suits = allowed[columns] & (rows > 0) & (np.append(False, program.equality)[rows] | pressed)
    waiting = np.arange(linear.size) > 0
    # If a formula is undefined somewhere, the objective must become so too, or its domain is lost.
    reaches_objective, is_total = cost != 0, _total_rows(structure, form)
    layers: list[_Layer] = []
    while len(layers) < _MOST_LAYERS:
        holders = np.bincount(columns[waiting[rows]], minlength=count)
        holders[inside.columns[waiting[inside.rows]]] = 0
        keeps_domain = is_total[rows] | reaches_objective[columns]
        entries = np.flatnonzero(suits & waiting[rows] & (holders[columns] == 1) & keeps_domain)
        entries = entries[np.argsort(cost[columns[entries]] == 0, kind="stable")]
        entries = entries[np.unique(rows[entries], return_index=True)[1]]
        entries = entries[: count - 1 - sum(layer.rows.size for layer in layers)]
        if not entries.size:
            break
        layers.append(_Layer(columns[entries], rows[entries] - 1, linear.values[entries]))
        waiting[rows[entries]] = False
        passing = rows[entries][reaches_objective[columns[entries]]]
        reaches_objective[columns[np.isin(rows, passing)]] = True
    return layers


def _total_rows(structure: Structure, form: Form) -> Mask:
    """The outputs that are defined all over the declared bounds."""
    domain = structure.program.domain
    partial = ~propagation.ranges(form, (domain.lower, domain.upper), rounded=False).defined(form)
    return ~form.outputs.any(form.above(partial)[form.outputs.columns])


class _Elimination(Reduction):
    def __init__(self, source: Program, layers: list[_Layer]) -> None:
        self.layers, domain, graph = layers, source.domain, Graph()
        self.removed = np.concatenate([layer.variables for layer in reversed(layers)])
        self.kept = np.ones(domain.size, dtype=bool)
        self.kept[self.removed] = False
        size = int(self.kept.sum())
        # Each variable is a place in these parts: those kept, zero, and each layer's formulas.
        parts = [graph.variable(np.arange(size)), graph.constant(0.0)]
        place = np.where(self.kept, np.cumsum(self.kept) - 1, size)

        def substitute(node: Node, _: list[Node]) -> Node | None:
            return graph.gather(parts, place[node.data]) if node.op == "var" else None

        for layer in reversed(layers):
            (rest,) = graph.rewrite([source.residuals(graph, layer.rows)], substitute)
            place[layer.variables] = sum(part.size for part in parts) + np.arange(rest.size)
            parts.append(graph.apply("div", rest, graph.constant(-layer.slopes)))
        self._formulas = Evaluator(parts[2:])

        defining = np.concatenate([layer.rows for layer in reversed(layers)])
        stays = np.ones(source.row_count, dtype=bool)
        stays[defining] = False
        others = source.keeping(stays)
        objective, *nodes = graph.rewrite(others.outputs, substitute)
        rows = [Rows(node, old.equality) for node, old in zip(nodes, others.rows, strict=True)]
        origin = np.flatnonzero(stays).tolist()
        self.bounds: list[tuple[int, float]] = []
        """For each of the last rows: the variable that it bounds, and its sign there."""
        for j, row in zip(self.removed.tolist(), defining.tolist(), strict=True):
            for sign, limit in ((-1.0, domain.lower[j]), (1.0, domain.upper[j])):
                if np.isfinite(limit):
                    sides = [graph.gather(parts, place[[j]]), graph.constant(limit)]
                    rows.append(Rows(graph.apply("sub", *sides[:: int(sign)]), False))
                    origin.append(row)
                    self.bounds.append((j, sign))
        program = Program(domain.subset(self.kept), objective, tuple(rows))
        super().__init__(source, program, np.array(origin, dtype=np.intp))

    def reduce_point(self, x: Floats) -> Floats:
        return x[self.kept]

    def restore_point(self, x: Floats) -> Floats:
        full = np.empty(self.kept.size)
        full[self.kept] = x
        values = self._formulas.at(x)
        full[self.removed] = np.where(np.isfinite(values), values, 0.0)
        return full

    def restore_duals(self, duals: Floats, x: Floats, jacobian: Jacobian) -> Floats:
        """Each defining row takes the multiplier that makes its variable stationary."""
        count, pulls = duals.size - len(self.bounds), np.zeros(x.size)
        for (j, sign), dual in zip(self.bounds, duals[count:], strict=True):
            pulls[j] += sign * dual
        restored = np.zeros(self.source.row_count)
        restored[self.origin[:count]] = duals[:count]
        matrix = jacobian(self.source, x)
        for layer in self.layers:
            costs = np.append(1.0, restored) @ matrix + pulls
            restored[layer.rows] = -costs[layer.variables] / layer.slopes
        return restored
