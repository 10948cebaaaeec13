"""The two sides of constraints at a point: the value, and the limit that it is held to."""

from itertools import groupby

import numpy as np

from cpso.evaluation.evaluator import values_once
from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Node
from cpso.model.model import Model
from cpso.model.values import Value


def tightest_rows(model: Model, residuals: Floats) -> Ints:
    """For each constraint, the row of its link with the least room. Of equals, the first."""
    order = np.lexsort((-np.nan_to_num(residuals, nan=np.inf), model.constraint_of_row))
    return order[np.flatnonzero(np.diff(model.constraint_of_row[order], prepend=-1))]


def sides_at(model: Model, point: Floats, rows: Ints) -> Floats:
    """The value and the limit of each of these rows. NaN for one that is no plain comparison."""
    first_rows = np.cumsum([0, *(len(f.members) * len(f.rises) for f in model.families)])
    families = first_rows.searchsorted(rows, "right") - 1
    counts = np.diff(model.first_members)[families]
    links, members = np.divmod(rows - first_rows[families], counts)

    wanted: list[tuple[Ints, int, Value]] = []
    keys = list(zip(families.tolist(), links.tolist(), strict=True))
    order = sorted(range(rows.size), key=keys.__getitem__)
    for (family, link), group in groupby(order, keys.__getitem__):
        places, sides = np.array(list(group)), model.families[family].sides
        if sides and (pair := sides[link]):
            wanted += [(places, column, side) for column, side in enumerate(pair)]

    computed = _computed([side for _, _, side in wanted], point)
    found = np.full((rows.size, 2), np.nan)
    for places, column, side in wanted:
        if isinstance(side, Node):
            found[places, column] = computed[side][members[places] % side.size]
        else:
            cells = side.cells.flat[members[places]]
            found[places, column] = computed[side.source][cells] if side.source else cells
    return found


def _computed(sides: list[Value], point: Floats) -> dict[Node, Floats]:
    sources = (side if isinstance(side, Node) else side.source for side in sides)
    return values_once(list(filter(None, sources)), point)
