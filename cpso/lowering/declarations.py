"""Gives names their meaning: sets, tables, parameters and variables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cpso.formats.tables.grid import Grid, TableError
from cpso.language.tokens import is_name
from cpso.lowering.algebra import Algebra
from cpso.lowering.reader import Findings
from cpso.lowering.symbols import Symbols
from cpso.lowering.tables import Table, read_grid
from cpso.model.arrays import Mask
from cpso.model.graph import Node
from cpso.model.labels import Labels, in_order, keys_of, normal
from cpso.model.outputs import Outputs
from cpso.model.values import Array, Value
from cpso.model.variables import Block, Variables
from cpso.schema.errors import pointer
from cpso.schema.limits import Limits
from cpso.schema.problem import Problem

_LINES_IN_A_MESSAGE = 5


@dataclass
class ReadTables:
    """What a second build, without the incomplete rows, keeps from the first."""

    grids: dict[str, Grid] = field(default_factory=dict)
    skipped: dict[str, Mask] = field(default_factory=dict)
    in_use: list[Table] = field(default_factory=list)

    @property
    def have_more_to_skip(self) -> bool:
        return any(table.skipped[table.kept].any() for table in self.in_use)


class Declarations:
    def __init__(self, problem: Problem, findings: Findings) -> None:
        self.problem, self.findings = problem, findings
        self.symbols = Symbols()
        self.sets: dict[str, Labels | None] = {}
        """With the tables. None if one has a fault."""

    def declare(self, section: str, name: str, meaning: Value | None, key: str = "") -> bool:
        if not is_name(name):
            detail = (
                f"{name[:80]!r} cannot be used in a formula. Start a name with a letter, "
                "and go on with letters, digits and _."
            )
        elif name in self.symbols.declared:
            detail = f"'{name}' is declared twice. Rename one."
        else:
            self.symbols.declare(name, meaning)
            return True
        self.findings.refuse(pointer(section, key or name), detail)
        return False

    def read_sets(self) -> None:
        for name, given in (self.problem.sets or {}).items():
            labels = Labels(name, [str(label) for label in given])
            self.sets[name] = labels
            if len(labels.positions) < len(given):
                twice = next(
                    w for k, w in enumerate(labels.words) if labels.positions[normal(w)] != k
                )
                self.findings.refuse(
                    pointer("sets", name), f"'{twice}' is there twice. Remove one."
                )
                self.sets[name] = None
            members = Array(np.arange(len(given))[None], words=labels)
            self.declare("sets", name, members if self.sets[name] else None)

    def read_tables(self, read: ReadTables, limits: Limits) -> None:
        room, read.in_use = limits.table_cells, []
        for name, given in (self.problem.tables or {}).items():
            table = None
            try:
                if name not in read.grids:
                    read.grids[name] = read_grid(given, room)
                grid = read.grids[name]
                room -= len(grid.lines) * len(grid.names)
                skipped = read.skipped.setdefault(name, np.zeros(len(grid.lines), dtype=bool))
                table = Table(name, given, grid, skipped)
                read.in_use.append(table)
            except TableError as error:
                option = error.option or ("csv" if given.rows is None else "rows")
                self.findings.refuse(pointer("tables", name, option), str(error))
                self.symbols.lacks_a_table = True
            if self.declare("tables", name, table.members if table else None):
                self.sets[name] = table.rows if table else None
                self.symbols.tables |= {name: table} if table else {}

    def report_on_tables(self) -> None:
        for name, given in (self.problem.tables or {}).items():
            table = self.symbols.tables[name]
            notes = [*filter(None, [given.note]), *table.grid.notes]
            if (rows := np.flatnonzero(table.skipped)).size:
                places = ", ".join(map(table.grid.place, rows[:_LINES_IN_A_MESSAGE]))
                notes.append(
                    f"Skipped {rows.size:,} of {table.skipped.size:,} rows as incomplete: "
                    f"{places}{', …' * (rows.size > _LINES_IN_A_MESSAGE)}."
                )
            for note in notes:
                self.findings.warn(pointer("tables", name), note)

    def declare_variables(self, al: Algebra, variables: Variables) -> None:
        for name, block in variables.blocks.items():
            value = None
            if name not in variables.unknown:
                node = _in_user_units(al, block)
                value = al.shaped(node, (1, *block.shape), block.axes)
            self.declare("variables", name, value)

    def declare_outputs(self, al: Algebra, outputs: Outputs) -> None:
        for name in self.problem.outputs or {}:
            value = None
            if block := outputs.blocks.get(name):
                value = al.shaped(_in_user_units(al, block), (1, *block.shape), block.axes)
            self.declare("outputs", name, value)

    def declare_parameters(self, al: Algebra) -> None:
        for name, given in self.problem.parameters.items():
            value = None
            try:
                dimensions = list(self._dimensions(given))
                axes, shape = tuple(d[0] for d in dimensions), tuple(d[1] for d in dimensions)
                value = al.simplest(Array(in_order(given, shape, axes)[None], None, axes))
            except ValueError as error:
                if None not in self.sets.values():
                    self.findings.refuse(pointer("parameters", name), f"'{name[:80]}' {error}")
            self.declare("parameters", name, value)

    def _dimensions(self, given: Any) -> Iterator[tuple[Labels | None, int]]:
        while isinstance(given, Mapping | list):
            if isinstance(given, list):
                yield None, len(given)
                given = given[0]
            else:
                labels = self._set_of(given)
                yield labels, len(labels.words)
                given = next((v for v in given.values() if isinstance(v, Mapping | list)), None)

    def _set_of(self, given: Mapping[str, Any]) -> Labels:
        """The set that an object's keys come nearest to. `in_order` says how they differ."""
        keys = set(map(normal, given))

        def likeness(labels: Labels) -> float:
            shared = len(keys & labels.positions.keys())
            return shared / (len(keys) + len(labels.words) - shared)

        candidates = [labels for labels in self.sets.values() if labels]
        nearest = max(candidates, key=lambda c: (likeness(c), bool(keys_of(c))), default=None)
        if nearest is None or not likeness(nearest):
            raise ValueError(
                f"is keyed by labels like '{next(iter(given))[:40]}', which no set has. "
                'List them under "sets", or give each number a name of its own.'
            )
        return nearest


def _in_user_units(al: Algebra, block: Block) -> Node:
    graph = al.graph
    node = graph.variable(
        np.arange(block.span.start, block.span.stop) if block.shape else block.offset
    )
    if (steps := block.steps) is None:
        return node
    node = graph.apply("mul", node, al.number(steps.size))
    if steps.origin.any():
        node = graph.apply("add", node, graph.constant(steps.origin))
    return graph.apply("div", node, al.number(steps.scale))
