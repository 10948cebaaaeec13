"""Reads one expression, which the file gives in prefix order. It may be of any depth."""

import math
from collections.abc import Callable, Mapping

from cpso.formats.nl import operators as o
from cpso.formats.nl.records import Records
from cpso.formats.nl.trees import Node, Trees
from cpso.schema.errors import refusal

_ADDING = {o.PLUS, o.MINUS, o.NEGATION, o.SUM}


def read_expression(records: Records, trees: Trees, variables: Mapping[int, Node]) -> Node:
    """Sums within sums come out as one. `variables` has the defined ones too."""
    # The operator being read: how it is built, its operands so far, and for each that is still to
    # come, last first, whether it is subtracted. Those around it wait in `outer`.
    build: Callable[..., Node] = Trees.total
    operands: list[Node] = []
    pending = [False]
    outer: list[tuple[Callable[..., Node], list[Node], list[bool]]] = []
    listed = 0
    most_listed = records.left
    while True:
        key, value = records.part()
        if key == "o":
            arity, builder = o.OPERATORS.get(value) or _refuse_operator(records, value)
            if arity is None:
                arity = records.table("i", 1)[0][0] * (2 if value == o.PIECEWISE_LINEAR else 1)
                listed += arity
                if arity < 1 or listed > most_listed:
                    raise records.fault(f"An operator cannot have {arity:,} operands here.")
            if value in _ADDING and build is Trees.total:
                subtracted = pending.pop()
            else:
                outer.append((build, operands, pending))
                build, operands, pending, subtracted = builder, [], [], False
            pending.append(subtracted != (value in (o.MINUS, o.NEGATION)))
            pending += [subtracted] * (arity - 1)
            continue
        if key != "v":
            node = trees.number(finite(records, value))
        elif value in variables:
            node = variables[value]
        else:
            raise records.fault(f"There is no variable {value}.")
        while True:
            operands.append(trees.negated(node) if pending.pop() else node)
            if pending:
                break
            node = build(trees, *operands)
            if not outer:
                return trees.numeric(node)
            build, operands, pending = outer.pop()


def finite(records: Records, number: float) -> float:
    if not math.isfinite(number):
        raise records.fault(f"{number} is not a finite number. Look for it in the model's data.")
    return number


def _refuse_operator(records: Records, code: int) -> o.Operator:
    if code in o.UNSUPPORTED:
        name = o.UNSUPPORTED[code]
        raise refusal(f"The model uses {name}, which is not supported. State it another way.")
    raise records.fault(f"There is no operator {code}.")
