"""The entries of `constraints`, as rows of the program and families of the report."""

import math
from contextlib import suppress

import numpy as np

from cpso.language import syntax as s
from cpso.lowering.algebra import Ragged
from cpso.lowering.comparisons import Comparisons, Link, is_alldifferent, quantified
from cpso.lowering.reader import Reader
from cpso.model.arrays import Floats
from cpso.model.graph import Node
from cpso.model.labels import Axes
from cpso.model.model import Family
from cpso.model.program import Rows
from cpso.model.scope import TOP, Scope
from cpso.model.values import Array, Value, shape_of
from cpso.schema.errors import pointer
from cpso.schema.problem import Constraint

_REPEATED_TEXT = 300  # characters of a family's expression that each member's report carries
_ONE_MEMBER = np.zeros((1, 0))

About = tuple[str, str, str]
"""A family's name, pointer and expression."""


class Constraints:
    """Collects the rows and the families of a problem, within its limit on constraints."""

    def __init__(self, reader: Reader) -> None:
        self.reader, self.al, self.lowering = reader, reader.al, reader.lowering
        self.comparisons = Comparisons(reader.lowering)
        self.rows: list[Rows] = []
        self.families: list[Family] = []
        self.row_count = 0

    def add(self, position: int, constraint: str | Constraint) -> None:
        entry, name = f"/constraints/{position}", f"c{position + 1}"
        if isinstance(constraint, str):
            place, text = entry, constraint
        else:
            place, text = entry + pointer("expression"), constraint.expression
            name = constraint.name or name
        with self.reader.reading(place, text):
            tree = self.reader.parse(place, text)
            while (inner := quantified(tree, "all")) is not None:
                tree = inner
            body, scope = tree, TOP
            if isinstance(tree, s.Generator):
                body, scope = tree.body, self.lowering.loops.expand(tree.loops, TOP)[0]
                self._require_room(place, scope.size)
            if not scope.size:
                self.lowering.check_names(tree, TOP)
            if not (scope.size and self._add_family(place, body, scope, (name, entry, text))):
                detail = "This family has no members. Check its ranges and filters."
                self.reader.findings.warn(place, detail)

    def _require_room(self, place: str, count: int) -> None:
        if self.row_count + count > (most := self.reader.limits.constraints):
            detail = f"This passes the limit of {most:,} constraints."
            self.reader.findings.refuse(place, detail + " Shorten the ranges, or filter them.")
            raise self.reader.findings.refusal()

    def _reserve(self, place: str, count: int) -> None:
        self._require_room(place, count)
        self.row_count += count
        self.al.spend(count)

    def _add_family(self, place: str, body: s.Syntax, scope: Scope, about: About) -> bool:
        """False if it has no members."""
        if is_alldifferent(body):
            with suppress(Ragged):  # members of different sizes get one row each, below
                return self._add_pairs(place, self.comparisons.clashes(body, scope), scope, about)
        return self._add_links(place, self.comparisons.constraint(body, scope), scope, about)

    def _add_pairs(self, place: str, clashes: Value, scope: Scope, about: About) -> bool:
        """A member of alldifferent is reported as one constraint, and has a row for each pair."""
        pairs = self.al.array(clashes)
        if not (count := pairs.shape[0]):
            return False
        self._reserve(place, count * scope.size)
        by_pair = np.broadcast_to(pairs.cells, (scope.size, count)).T
        self.rows.append(Rows(self.al.node(pairs.arranged(by_pair)), False))
        members, labels = _members(scope, (scope.size,), ())
        self.families.append(
            Family(*_shortened(about, members), members, (math.nan,) * count, labels)
        )
        return True

    def _add_links(self, place: str, links: list[Link], scope: Scope, about: About) -> bool:
        al, residuals = self.al, [link.residual for link in links]
        sides = [link.sides for link in links]
        shape: tuple[int, ...] = (scope.size,)
        axes: Axes = ()
        if any(map(shape_of, residuals)):
            arrays, common, axes = al.aligned(residuals)
            residuals, shape = [*arrays], (scope.size, *common[1:])
        if not (count := math.prod(shape)):
            return False
        self._reserve(place, count * len(links))
        for residual, link in zip(residuals, links, strict=True):
            if not (isinstance(residual, Node) and residual.size == count):
                residual = al.node(residual, shape)
            self.rows.append(Rows(residual, link.equality))
        members, labels = _members(scope, shape, axes)
        rises = tuple(link.rise for link in links)
        by_member = tuple(pair and self._by_member(pair, shape, axes) for pair in sides)
        self.families.append(Family(*_shortened(about, members), members, rises, labels, by_member))
        return True

    def _by_member(
        self, sides: tuple[Value, Value], shape: tuple[int, ...], axes: Axes
    ) -> tuple[Value, Value]:
        """Each side as a node with an element for each member, or as an array of this shape."""
        if not axes and all(isinstance(side, Node) for side in sides):
            return sides
        like = Array(np.broadcast_to(0.0, shape), None, axes)
        _, *arrays = self.al.aligned([like, *map(self.al.numeric, sides)])[0]
        value, limit = (array.arranged(np.broadcast_to(array.cells, shape)) for array in arrays)
        return value, limit


def _members(scope: Scope, shape: tuple[int, ...], axes: Axes) -> tuple[Floats, Axes]:
    """As in `Family`: the index values of each member, and the words that they count through."""
    if not (scope.marks or axes):
        return _ONE_MEMBER, axes
    marks = [scope.indices[mark] for mark in scope.marks]
    combination, *places = np.indices(shape).reshape(len(shape), -1)
    members = np.column_stack([*(mark.cells[combination] for mark in marks), *places])
    return members, (*(mark.words for mark in marks), *axes)


def _shortened(about: About, members: Floats) -> About:
    name, entry, text = about
    if len(members) > 1 and len(text) > _REPEATED_TEXT:
        text = text[:_REPEATED_TEXT] + "…"
    return name, entry, text
