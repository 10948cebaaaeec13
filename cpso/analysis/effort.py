"""What a program costs to work with, estimated from its graph.

Work is counted in units of about a microsecond, never read from a clock: a seed must give the
same run on a busy machine and on an idle one.
"""

from dataclasses import dataclass

from cpso.analysis.known import OPERATIONS
from cpso.evaluation.kernels import MULTIPLIED_OUT
from cpso.model.graph import Node
from cpso.model.program import Program

_CHEAP = {"add", "sub", "mul", "div", "neg", "abs", "min", "max", "var", "take", "reduce", "const"}
_LARGEST_HESSIAN = 2_000_000
_MOST_PASSED = 10_000_000
_FLAT = {"add", "sub", "neg"}


@dataclass(frozen=True)
class Effort:
    per_point: float
    """The work of one evaluation."""
    jacobian_entries: float
    hessian_entries: float
    """Upper estimates, known before anything of that size is allocated."""
    hessian_is_affordable: bool
    """To hold, and to derive within a fraction of a second, which nothing can interrupt."""


def effort(program: Program) -> Effort:
    size = program.domain.size
    reach: dict[Node, float] = {}
    """How many variables each element of a node depends on."""
    work = hessian = 0.0
    for node in program.nodes:
        spans = [reach[arg] for arg in node.args]
        span, terms = sum(spans, float(node.op == "var")), node.size
        if node.op == "reduce":
            terms = node.args[0].size
            span *= terms / node.size
        reach[node] = span = min(max(spans) if node.op == "take" else span, size)
        cheap = node.op in _CHEAP or (node.op == "pow" and node.args[1].number in MULTIPLIED_OUT)
        work += terms * (0.001 if cheap else 0.012)
        if node.op == "mul":
            hessian += 2 * terms * spans[0] * spans[1]
        elif node.op == "div":
            hessian += 2 * terms * span * spans[1]
        elif (node.op in OPERATIONS and node.op not in _FLAT) or (
            node.op == "reduce" and node.data[0] == "mul"
        ):
            hessian += node.size * span**2
    jacobian = sum(node.size * reach[node] for node in program.outputs)
    hessian = min(hessian, size**2)
    # Deriving it takes one pass over the terms for each entry in a typical row.
    affordable = hessian <= _LARGEST_HESSIAN and program.terms * hessian / size <= _MOST_PASSED
    return Effort(work + 0.002 * size, jacobian, hessian, affordable)
