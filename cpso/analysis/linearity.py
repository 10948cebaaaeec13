"""Which variables a scalar formula uses, and which of them only in a linear term."""

from cpso.model.graph import Node, ordered
from cpso.model.pausing import Pause
from cpso.model.program import Program

# Sets of variables are the bits of an integer. Models with more variables are not analysed.
MOST_VARIABLES = 3000


def members(bits: int) -> list[int]:
    found = []
    while bits:
        found.append((bits & -bits).bit_length() - 1)
        bits &= bits - 1
    return found


class Linearity:
    def __init__(self, program: Program, pause: Pause) -> None:
        self.pause = pause
        self.uses: dict[Node, int] = {}
        self.in_vectors = 0
        """The variables that are read as part of a vector."""
        for node in program.nodes:
            bits = 0
            if node.op == "var":
                bits = sum(1 << j for j in set(node.data.tolist()))
                self.in_vectors |= bits if node.size > 1 else 0
            for arg in node.args:
                bits |= self.uses[arg]
            self.uses[node] = bits

    def coefficients(self, root: Node) -> dict[int, float]:
        """For each variable that enters the scalar `root` only as c*x: that c."""
        self.pause()
        weights, nonlinear = {root: 1.0}, 0
        coefficients: dict[int, float] = {}
        for node in reversed(ordered([root])):
            if (weight := weights.get(node)) is None:
                continue
            if node.op == "var":
                for j in node.data.tolist():
                    coefficients[j] = coefficients.get(j, 0.0) + weight
            elif (factors := _factors(node)) is None:
                nonlinear |= self.uses[node]
            else:
                for arg, factor in zip(node.args, factors, strict=True):
                    copies = node.size // arg.size or 1
                    weights[arg] = weights.get(arg, 0.0) + weight * factor * copies
        return {j: c for j, c in coefficients.items() if c and not nonlinear >> j & 1}


def _factors(node: Node) -> tuple[float, ...] | None:
    """If the node is a weighted sum of its operands: the weights."""
    if node.op == "mul":
        left, right = node.args[0].number, node.args[1].number
        return None if left is None and right is None else (right or 0.0, left or 0.0)
    if node.op == "div":
        return (1 / divisor, 0.0) if (divisor := node.args[1].number) else None
    if node.op == "reduce":
        return (1.0,) if node.data[0] == "add" and node.size == 1 else None
    return {"add": (1.0, 1.0), "sub": (1.0, -1.0), "neg": (-1.0,)}.get(node.op)
