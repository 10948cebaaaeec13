"""How large a program and its derivatives are, known before anything of that size is allocated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpso.model.graph import Node
from cpso.model.program import Program

_LARGEST_HESSIAN = 2_000_000  # entries
_MOST_PASSED = 20_000_000  # terms visited to derive it, which nothing can interrupt
_MULTIPLIED_OUT = range(2, 9)  # exponents, which cost no more than a few products


@dataclass(frozen=True)
class Size:
    cheap_terms: float
    dear_terms: float
    """Those with a function such as exp."""
    jacobian_entries: float
    hessian_entries: float
    """Upper estimates."""
    hessian_terms: float
    """Those visited to compute it."""
    hessian_is_affordable: bool


def size_of(program: Program) -> Size:
    count = program.domain.size
    outputs, nodes = program.packed
    reach: dict[Node, Any] = {}
    """How many variables each element of a node depends on: an array, or one number for all."""
    terms, hessian = [0.0, 0.0], 0.0
    for node in nodes:
        spans = [reach[arg] for arg in node.args]
        span = _reach(node, spans)
        reach[node] = span = min(span, count) if type(span) is float else np.minimum(span, count)
        operation = node.operation
        is_dear = operation is not None and not operation.is_cheap
        terms[is_dear and node.args[-1].number not in _MULTIPLIED_OUT] += max(node.terms, node.size)
        if node.op == "mul":
            hessian += 2 * _total(node, spans[0] * spans[1])
        elif node.op == "div":
            hessian += 2 * _total(node, span * spans[1])
        elif is_dear or (node.op == "reduce" and node.data[0] == "mul"):
            hessian += _total(node, span**2)
    jacobian = sum(_total(node, reach[node]) for node in outputs)
    hessian = min(hessian, count**2)
    # Deriving it takes one pass over the terms for each entry in a typical row.
    passed = sum(node.terms for node in nodes if node.op != "take") * hessian / count
    affordable = hessian <= _LARGEST_HESSIAN and passed <= _MOST_PASSED
    return Size(terms[0], terms[1], jacobian, hessian, passed, affordable)


def _total(node: Node, each: Any) -> float:
    return node.size * (each if type(each) is float else float(np.mean(each)))


def _reach(node: Node, spans: list[Any]) -> Any:
    if node.op == "take":
        parts = [np.full(arg.size, span) for arg, span in zip(node.args, spans, strict=True)]
        return np.concatenate(parts)[node.data]
    if node.op == "reduce":
        return np.add.reduceat(np.full(node.args[0].size, spans[0]), node.data[1])
    if node.op == "linear":
        return float(np.mean(spans[0])) * node.terms / node.size
    return sum(spans, float(node.op == "var"))
