"""Whether a `floor` or a `where` of whole numbers decides a tie as exact arithmetic would.

floor(n/3) does. floor(n/1.1) does not: 11/1.1 is computed as just under 10.
"""

from typing import Any

import numpy as np

from cpso.model.graph import Node
from cpso.model.program import Program

_FINEST = 1024  # multiples of one over this, such as 0.25, are added without rounding


def has_exact_ties(program: Program) -> bool:
    exact: set[Node] = set()
    for node in program.nodes if program.jump_count else ():
        operands_are_exact = all(arg in exact for arg in node.args)
        if node.op in ("const", "linear"):
            is_exact = operands_are_exact and _are_short(node.data)
        elif operation := node.repeats:
            is_exact = operation.is_whole or (operation.keeps_whole and operands_are_exact)
        else:
            is_exact = operands_are_exact
        if is_exact:
            exact.add(node)

    def is_rounded_once(node: Node) -> bool:
        is_quotient = node.op == "div" and all(arg in exact for arg in node.args)
        return node in exact or node.op == "const" or is_quotient

    return all(
        is_rounded_once(arg) for node in program.corners if node.jumps for arg in node.args[:2]
    )


def _are_short(numbers: Any) -> bool:
    values = numbers if isinstance(numbers, np.ndarray) else numbers.data
    return bool((values * _FINEST % 1 == 0).all())
