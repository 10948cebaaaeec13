"""Ordinary models over the variables alone, made from a model with outputs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.graph import Graph, Node
from cpso.model.model import Model
from cpso.model.program import Program, Rows
from cpso.model.slicing import sliced
from cpso.model.values import Array, Value
from cpso.schema.problem import Settings


def uses_outputs(model: Model) -> Mask:
    """For the objective, and then for each row: whether an output takes part in it."""
    first_output = model.variables.domain.size
    uses: dict[Node, Mask] = {}
    for node in model.program.nodes:
        operands = [uses[arg] for arg in node.args]
        if node.op == "var":
            uses[node] = node.data >= first_output
        elif node.op == "take":
            uses[node] = np.concatenate(operands)[node.data]
        elif node.op == "reduce":
            uses[node] = np.logical_or.reduceat(operands[0], node.data[1])
        elif node.op == "linear":
            uses[node] = abs(node.data) @ operands[0].astype(float) > 0
        else:
            uses[node] = np.zeros(node.size, dtype=bool)
            for operand in operands:
                uses[node] |= operand
    return np.concatenate([uses[node] for node in model.program.outputs])


def known_constraints(model: Model, settings: Settings) -> Model:
    """The model with no objective, and with 0 in place of each row that uses an output."""
    graph, is_known = Graph(), ~uses_outputs(model)[1:]
    zero, nodes, first = graph.constant(0.0), [], 0
    for rows in model.program.rows:
        kept = is_known[first : first + rows.node.size]
        first += kept.size
        part = sliced(graph, [(rows.node, np.flatnonzero(kept))])[0] if kept.any() else zero
        nodes.append(graph.spread(graph.merge(kept, part, zero), kept.size))
    # A matrix may still multiply outputs by its zeros.
    nodes = _substituted(graph, model, nodes, lambda which: graph.constant(np.zeros(which.size)))
    problem = model.problem.model_copy(update={"settings": settings, "outputs": None})
    program = _program(model, [zero, *nodes])
    families = tuple(replace(family, sides=()) for family in model.families)
    return Model(problem, model.variables, program, families, [])


def with_outputs_fixed(model: Model, outputs: Floats) -> Model:
    """The model with these numbers in place of the outputs."""
    graph = Graph()
    return _rewritten(graph, model, lambda which: graph.constant(outputs[which]))


def with_outputs_linear(model: Model, x: Floats, outputs: Floats, slopes: Floats) -> Model:
    """The model with each output replaced by its tangent at `x`, a row of `slopes`."""
    graph = Graph()
    step = graph.apply("sub", graph.variable(np.arange(x.size)), graph.constant(x))

    def tangent(which: Ints) -> Node:
        return graph.apply("add", graph.constant(outputs[which]), graph.linear(slopes[which], step))

    return _rewritten(graph, model, tangent)


def _rewritten(graph: Graph, model: Model, stand_in: Callable[[Ints], Node]) -> Model:
    fit = model.fit
    values: list[Value] = [*model.program.outputs, *model.definitions.values()]
    values += [side for family in model.families for pair in family.sides for side in pair or ()]
    values += [fit.fitted, fit.residuals] if fit else []
    roots = [node for v in values if (node := v if isinstance(v, Node) else v.source)]
    new = dict(zip(roots, _substituted(graph, model, roots, stand_in), strict=True))

    def array(old: Array) -> Array:
        return replace(old, source=old.source and new[old.source])

    def value(old: Value) -> Value:
        return new[old] if isinstance(old, Node) else array(old)

    return replace(
        model,
        program=_program(model, [new[node] for node in model.program.outputs]),
        families=tuple(
            replace(family, sides=tuple(p and (value(p[0]), value(p[1])) for p in family.sides))
            for family in model.families
        ),
        fit=fit and replace(fit, fitted=new[fit.fitted], residuals=new[fit.residuals]),
        definitions={name: array(old) for name, old in model.definitions.items()},
        outputs=None,
    )


def _substituted(
    graph: Graph, model: Model, roots: Sequence[Node], stand_in: Callable[[Ints], Node]
) -> list[Node]:
    """Copies of `roots`. `stand_in` gives the node for the outputs at some positions."""
    first_output = model.variables.domain.size

    def substitute(node: Node, _: list[Node]) -> Node | None:
        if node.op != "var" or not (is_output := node.data >= first_output).any():
            return None
        outputs = stand_in(node.data[is_output] - first_output)
        return graph.merge(is_output, outputs, graph.variable(node.data[~is_output]))

    return graph.rewrite(roots, substitute)


def _program(model: Model, nodes: list[Node]) -> Program:
    pairs = zip(nodes[1:], model.program.rows, strict=True)
    rows = tuple(Rows(node, old.equality) for node, old in pairs)
    return Program(model.variables.domain, nodes[0], rows)
