"""The factorable form of a program: the one place where linear parts are told from the rest.

The unknowns z are the variables, and then the *atoms*: one for each element of a nonlinear
operation. Every output, and every operand of an atom, is an affine function of z. So `2*x + 2*y`,
`2*(x + y)` and `sum(2*v)` all look the same from here.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpso.analysis.affine import Affine
from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.graph import Node, halving
from cpso.model.operation import Operation
from cpso.model.operations import OPERATIONS
from cpso.model.pausing import Pause
from cpso.model.program import Program

# Past any of these the form would cost more than it tells, and the program goes unanalysed.
_MOST_ENTRIES = 30_000_000  # written in all, at 24 bytes each
_MOST_ATOMS = 3_000_000
_MOST_LEVELS = 300
_MOST_NODES = 50_000
_MOST_USES = 5_000_000
_SHORT = 64  # entries; a sum is merged when it has doubled, but never while it is this short
_MINUS = np.array([-1.0])


@dataclass(frozen=True)
class Group:
    """Atoms of one operation. Each operand is a stretch of the level's rows."""

    operation: Operation
    atoms: slice
    operands: list[slice]


@dataclass(frozen=True)
class Level:
    """Atoms whose operands use only variables and atoms of earlier levels."""

    operands: Affine
    groups: list[Group]
    owner: Ints
    """The atom that each operand belongs to."""


@dataclass(frozen=True, eq=False)
class Form:
    variables: int
    size: int
    outputs: Affine
    """The objective, then the residuals. Here and in the levels, no entry is zero."""
    levels: list[Level]
    live: Mask
    """The unknowns that some output is computed from."""
    required: Mask
    """Those that must be defined at a feasible point. The side of a `where` need not be."""

    @cached_property
    def is_linear(self) -> Mask:
        """For each output."""
        return ~self.outputs.any(self.outputs.columns >= self.variables)

    @cached_property
    def linear_part(self) -> Affine:
        """Of each output: its terms in the variables themselves."""
        return self.outputs.where(self.outputs.columns < self.variables)

    @cached_property
    def hides_atoms(self) -> bool:
        """Some have cancelled or have a factor of zero. They must be defined all the same."""
        shown = self.beneath(np.bincount(self.outputs.columns, minlength=self.size) > 0)
        return bool((self.live & ~shown)[self.variables :].any())

    def values(self, x: Floats) -> Floats:
        z = np.append(x, np.zeros(self.size - x.size))
        for level in self.levels:
            operands = level.operands.at(z)
            for group in level.groups:
                z[group.atoms] = group.operation.numpy(*(operands[k] for k in group.operands))
        return z

    def beneath(self, marked: Mask) -> Mask:
        """These unknowns, and all that they are computed from."""
        marked = marked.copy()
        for level in reversed(self.levels):
            marked[level.operands.columns[marked[level.owner][level.operands.rows]]] = True
        return marked

    def above(self, marked: Mask) -> Mask:
        """These unknowns, and all that are computed from them."""
        marked = marked.copy()
        for level in self.levels:
            marked[level.owner[level.operands.rows[marked[level.operands.columns]]]] = True
        return marked

    def nonlinear_in(self, outputs: Mask) -> Mask:
        """The variables that are inside an atom of these outputs."""
        atoms = np.zeros(self.size, dtype=bool)
        atoms[self.outputs.columns[outputs[self.outputs.rows]]] = True
        atoms[: self.variables] = False
        return self.beneath(atoms)[: self.variables]

    @cached_property
    def nonlinear_uses(self) -> Affine | None:
        """An entry for each output and each variable inside one of its atoms, unless too many."""
        parts = [Affine.unknowns(np.arange(self.variables))]
        for level in self.levels:
            first, operands = level.groups[0].atoms.start, level.operands
            blank = np.zeros(level.groups[-1].atoms.stop - first)
            parts.append(
                Affine(level.owner[operands.rows] - first, operands.columns, operands.values, blank)
            )
        inputs = Affine.stack(parts)
        uses = self.outputs.where(self.outputs.columns >= self.variables)
        while uses.columns.max(initial=-1) >= self.variables:
            if inputs.counts[uses.columns].sum() > _MOST_USES:
                return None
            inner = inputs.select(uses.columns)
            uses = Affine(uses.rows[inner.rows], inner.columns, inner.values, uses.offset).merged()
        return uses


class _TooLarge(Exception):
    pass


def factorable_form(program: Program, pause: Pause) -> Form | None:
    outputs, nodes = program.packed
    if len(nodes) > _MOST_NODES:
        return None
    builder = _Builder(program.domain.size)
    try:
        for count, node in enumerate(nodes):
            builder.add(node)
            if node.size > 1000 or count % 1000 == 0:
                pause()
    except _TooLarge:
        return None
    return builder.finish(Affine.stack([builder.forms[node] for node in outputs]))


class _Builder:
    def __init__(self, variables: int) -> None:
        self.variables = self.size = variables
        self.entries = 0
        self.forms: dict[Node, Affine] = {}
        self.depth: dict[Node, int] = {}
        self.merged_at: dict[Node, int] = {}
        self.atoms: dict[int, dict[Operation, list[tuple[Ints, list[Affine]]]]] = defaultdict(dict)
        self.level = 0
        """Of the node that is being added."""

    def add(self, node: Node) -> None:
        self.level = max([self.depth[arg] for arg in node.args], default=0)
        form = self.form(node, [self.forms[arg] for arg in node.args])
        # Without merging, s + 0.1*s would double its entries at each step of a recurrence.
        settled = max([self.merged_at[arg] for arg in node.args], default=0)
        if node.size == 1 and form.rows.size > 2 * settled + _SHORT:
            form = form.merged()
            settled = form.rows.size
        self.reserve(form.rows.size * (node.op != "var"))
        self.forms[node], self.depth[node], self.merged_at[node] = form, self.level, settled

    def reserve(self, entries: int) -> None:
        self.entries += entries
        if self.entries > _MOST_ENTRIES:
            raise _TooLarge

    def select(self, form: Affine, positions: Ints) -> Affine:
        if self.entries + form.counts[positions].sum() > _MOST_ENTRIES:
            raise _TooLarge
        return form.select(positions)

    def spread(self, form: Affine, size: int) -> Affine:
        if self.entries + size * form.rows.size > _MOST_ENTRIES:
            raise _TooLarge
        return form.repeated(size)

    def form(self, node: Node, args: list[Affine]) -> Affine:
        op = node.op
        if op == "const":
            return Affine.constant(node.data)
        if op == "var":
            return Affine.unknowns(node.data)
        if op == "take":
            return self.select(Affine.stack(args), node.data)
        if op == "linear":
            if node.terms * args[0].rows.size > _MOST_ENTRIES * args[0].size:
                raise _TooLarge
            return args[0].premultiplied(node.data)
        if op == "reduce":
            return self.reduction(node.data[0], args[0], node.run_lengths)
        args = [arg if arg.size == node.size else self.spread(arg, node.size) for arg in args]
        first, last = args[0], args[-1]
        if op in ("add", "sub", "neg"):
            last = last if op == "add" else last.times(_MINUS)
            return last if op == "neg" else first.plus(last)
        if op in ("mul", "div") and not last.rows.size:
            return first.times(last.offset if op == "mul" else 1 / last.offset)
        if op == "mul" and not first.rows.size:
            return last.times(first.offset)
        if op == "mul" and node.args[0] is node.args[1]:
            return self.atom(OPERATIONS["pow"], [first, Affine.constant(np.full(node.size, 2.0))])
        return self.atom(node.data, args)

    def reduction(self, op: str, terms: Affine, lengths: Ints) -> Affine:
        if op == "add":
            return terms.summed(lengths)
        for left, right, order in halving(lengths):
            paired = self.atom(OPERATIONS[op], [terms.select(left), terms.select(right)])
            terms = Affine.stack([terms, paired]).select(order)
        return terms

    def atom(self, operation: Operation, operands: list[Affine]) -> Affine:
        self.level += 1
        numbers = np.arange(self.size, self.size + operands[0].size)
        self.size += numbers.size
        if self.level > _MOST_LEVELS or self.size - self.variables > _MOST_ATOMS:
            raise _TooLarge
        self.atoms[self.level].setdefault(operation, []).append((numbers, operands))
        return Affine.unknowns(numbers)

    def finish(self, outputs: Affine) -> Form:
        """Numbers the atoms so that those of a group are neighbours."""
        number, first = np.arange(self.size), self.variables

        def renumbered(form: Affine) -> Affine:
            return Affine(form.rows, number[form.columns], form.values, form.offset).merged()

        levels = []
        for _, by_operation in sorted(self.atoms.items()):
            groups, parts, owners, row = [], [], [], 0
            for operation, members in by_operation.items():
                old = np.concatenate([numbers for numbers, _ in members])
                number[old] = new = np.arange(first, first + old.size)
                spans = []
                for k in range(operation.arity):
                    parts += [operands[k] for _, operands in members]
                    spans.append(slice(row, row := row + old.size))
                    owners.append(new)
                groups.append(Group(operation, slice(first, first := first + old.size), spans))
            levels.append(Level(renumbered(Affine.stack(parts)), groups, np.concatenate(owners)))

        outputs = renumbered(outputs)
        live = np.zeros(self.size, dtype=bool)
        live[outputs.columns] = True
        required = live.copy()
        for level in reversed(levels):
            rows, columns = level.operands.rows, level.operands.columns
            passes = required[level.owner]
            for group in level.groups:
                if group.operation.is_branch:
                    passes[group.operands[0].start : group.operands[-1].stop] = False
            live[columns[live[level.owner][rows]]] = True
            required[columns[passes[rows]]] = True
        levels = [Level(_without_zeros(k.operands), k.groups, k.owner) for k in levels]
        return Form(self.variables, self.size, _without_zeros(outputs), levels, live, required)


def _without_zeros(form: Affine) -> Affine:
    return form.where(form.values != 0)
