"""Conditions, held as functions that choose. The graph itself has no truth values."""

from collections.abc import Callable

import numpy as np

from cpso.language import syntax as s
from cpso.model.arrays import Mask
from cpso.model.graph import Graph, Node

Choice = Callable[[Node, Node], Node]
"""Given what follows if a condition holds and what if it does not: the node that picks one."""

_TESTS = {"<": "if_gt", ">": "if_gt", "<=": "if_ge", ">=": "if_ge", "==": "if_eq", "!=": "if_eq"}


def comparison(
    links: list[s.Link], sides: list[Node], apply: Callable[[str, list[Node], int], Node]
) -> Choice:
    def choose(yes: Node, no: Node) -> Node:
        for link, left, right in zip(links, sides, sides[1:], strict=False):
            operands = [right, left] if "<" in link.symbol else [left, right]
            operands += [no, yes] if link.symbol == "!=" else [yes, no]
            yes = apply(_TESTS[link.symbol], operands, link.at)
        return yes

    return choose


def combination(word: str, choices: list[Choice]) -> Choice:
    def choose(yes: Node, no: Node) -> Node:
        if word == "not":
            return choices[0](no, yes)
        for choice in choices:
            yes, no = (choice(yes, no), no) if word == "and" else (yes, choice(yes, no))
        return yes if word == "and" else no

    return choose


def conjuncts(test: s.Syntax) -> list[s.Syntax]:
    """Filters apply one after another, so `i > 0 and a[i-1] > 0` never reads a[-1]."""
    return test.operands if isinstance(test, s.Logic) and test.word == "and" else [test]


def decide(graph: Graph, choose: Choice, size: int) -> Mask | None:
    """Where a condition holds, or None if that depends on the variables."""
    outcome = choose(graph.constant(1), graph.constant(0))
    return np.broadcast_to(outcome.data == 1, size) if outcome.op == "const" else None
