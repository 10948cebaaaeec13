"""`alldifferent`: whole numbers of which no two are equal."""

import numpy as np

from cpso.lowering import reductions, shapes
from cpso.lowering.algebra import Algebra, Misuse
from cpso.model.values import Value


def clashes(al: Algebra, first: Value, *others: Value) -> Value:
    """1 - |a - b| for each pair of the elements, which is above 0 only where the two are equal.

    It is what `a != b` becomes, so every solver treats the two spellings alike.
    """
    parts = [shapes.ravel(al, al.numeric(value)) for value in (first, *others)]
    items = al.array(shapes.concatenate(al, parts) if others else parts[0])
    count = items.shape[0]
    if count and not al.facts.whole(al.node(items)).all():
        raise Misuse(
            'alldifferent is for whole numbers. Give the variables "type": "integer", '
            "or ask for a gap: abs(a - b) >= 0.01."
        )
    al.make_room((items.rows, count * (count - 1) // 2))
    a, b = (items.arranged(items.cells[:, places]) for places in np.triu_indices(count, 1))
    return al.apply("sub", al.number(1), al.apply("abs", al.apply("sub", a, b)))


def worst_clash(al: Algebra, first: Value, *others: Value) -> Value:
    """1 if two of the elements are equal, and at most 0 if none are."""
    pairs = clashes(al, first, *others)
    return reductions.over_axes("max", al, pairs) if al.array(pairs).cells.size else al.number(0)


def alldifferent(al: Algebra, first: Value, *others: Value) -> Value:
    """As a condition: 1 where it holds, and 0 elsewhere."""
    zero, one = al.number(0), al.number(1)
    return al.apply("if_gt", worst_clash(al, first, *others), zero, zero, one)
