"""Finds orders: groups of whole-number variables that must all differ from each other."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cpso.analysis.factorable import Form, factorable_form
from cpso.model.arrays import Ints, Mask
from cpso.model.graph import Graph, ordered
from cpso.model.pausing import Pause
from cpso.model.program import Program, Rows

_SMALLEST = 4  # variables; fewer have so few arrangements that any search finds the best
LEAST_GAP = 0.01
"""By at least this, a row that keeps two variables apart is violated where they are equal."""
_DISTANCES = ("abs", "pow")


@dataclass(frozen=True)
class Orders:
    """Groups with no variable in common. At a feasible point, those of each group all differ."""

    groups: list[Ints]
    implied: Mask
    """The rows that hold whenever the variables of each group differ."""


def orders_of(program: Program, pause: Pause) -> Orders:
    """However the rows were written: `alldifferent(p)`, `a != b` or `abs(a - b) >= 1`."""
    implied, domain = np.zeros(program.row_count, dtype=bool), program.domain
    if domain.discrete.sum() < _SMALLEST:
        return Orders([], implied)
    # Only the rows that may qualify are analysed, since the rest may be too large or too deep.
    ends = np.cumsum([0, *(rows.node.size for rows in program.rows)])
    blocks = [k for k, rows in enumerate(program.rows) if _may_keep_apart(rows)]
    part = Program(domain, Graph().constant(0.0), tuple(program.rows[k] for k in blocks))
    if not blocks or (form := factorable_form(part, pause)) is None:
        return Orders([], implied)
    rows, pairs = _unequal_pairs(form)
    is_whole = domain.integer.copy()
    for positions, values in domain.lists:
        is_whole[positions] = (values == np.rint(values)).all()
    kept = is_whole[pairs].all(axis=1)
    rows, pairs = rows[kept], pairs[kept]

    groups, group_of = _cliques(pairs), np.full(domain.size, -1)
    for number, group in enumerate(groups):
        group_of[group] = number
    first, second = group_of[pairs].T
    numbers = np.concatenate([np.arange(ends[k], ends[k + 1]) for k in blocks])
    implied[numbers[rows[(first == second) & (first >= 0)]]] = True
    return Orders(groups, implied)


def _may_keep_apart(rows: Rows) -> bool:
    node = rows.node
    if rows.equality or node.op not in ("sub", "take"):
        return False
    operations = {part.op for part in ordered([node]) if part.operation}
    return not operations.isdisjoint(_DISTANCES) and operations <= {
        *_DISTANCES,
        "sub",
        "add",
        "mul",
    }


def _unequal_pairs(form: Form) -> tuple[Ints, Ints]:
    """The rows `c - |a - b| <= 0` or `c - (a - b)^2 <= 0` with c up to 1, and each one's pair."""
    pair_of = np.full((form.size, 2), -1)
    for level in form.levels[:1]:
        operands = level.operands.merged()
        for group in level.groups:
            if group.operation.name not in _DISTANCES:
                continue
            rows = np.arange(operands.size)[group.operands[0]]
            is_one = (operands.counts[rows] == 2) & (operands.offset[rows] == 0)
            if group.operation.name == "pow":
                exponents = group.operands[1]
                is_one &= (operands.counts[exponents] == 0) & (operands.offset[exponents] == 2)
            entries: Ints = operands.starts[rows[is_one], None] + np.arange(2)
            values = operands.values[entries]
            is_a_difference = (np.abs(values[:, 0]) == 1) & (values.sum(axis=1) == 0)
            atoms = np.arange(form.size)[group.atoms][is_one][is_a_difference]
            pair_of[atoms] = operands.columns[entries[is_a_difference]]
    outputs = form.outputs.merged()
    rows = np.flatnonzero(outputs.counts == 1)
    entries = outputs.starts[rows]
    least, pairs = outputs.offset[rows], pair_of[outputs.columns[entries]]
    kept = (pairs[:, 0] >= 0) & (least >= LEAST_GAP) & (least <= -outputs.values[entries])
    return rows[kept] - 1, pairs[kept]


def _cliques(pairs: Ints) -> list[Ints]:
    """Greedily, in the order of the variables: of a Latin square, that gives the rows."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for a, b in pairs.tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)
    groups, taken = [], set[int]()
    for first in sorted(neighbours):
        group, candidates = [first], set() if first in taken else neighbours[first] - taken
        while candidates:
            group.append(min(candidates))
            candidates &= neighbours[group[-1]]
        if len(group) >= _SMALLEST:
            groups.append(np.array(group))
            taken.update(group)
    return groups
