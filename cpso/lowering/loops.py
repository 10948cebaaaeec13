"""Expands the loops of a generator by array operations, never combination by combination."""

from collections.abc import Sequence

import numpy as np

from cpso.language import syntax as s
from cpso.lowering.algebra import Algebra, Misuse
from cpso.lowering.conditions import comparable, conjuncts
from cpso.lowering.facts import is_whole
from cpso.lowering.subscripts import Lower
from cpso.model.arrays import Ints
from cpso.model.graph import Node
from cpso.model.scope import TOP, Scope, runs
from cpso.model.values import Array, is_constant, shape_of
from cpso.schema.errors import ExpressionError


def uses(part: s.Syntax, scope: Scope) -> bool:
    return any(name.text in scope.indices for name in s.free_names(part))


class Loops:
    def __init__(self, al: Algebra, lower: Lower, truth: Lower) -> None:
        self.al, self.lower, self.truth = al, lower, truth

    def expand(self, loops: Sequence[s.Loop], scope: Scope) -> tuple[Scope, Ints]:
        """The combinations inside the loops, and for each the outer one that it continues."""
        origin = np.arange(scope.size)
        for loop in loops:
            tests = [test for condition in loop.filters for test in conjuncts(condition)]
            try:
                if scope.size:
                    scope, parents = self._joined(loop, tests, scope) or self._crossed(loop, scope)
                    origin = origin[parents]
                for test in tests:
                    if scope.size:
                        kept = self._passing(test, scope)
                        scope, origin = self.select(scope, kept), origin[kept]
            except Misuse as misuse:
                raise misuse.at(loop.targets[0].at, scope) from None
        return scope, origin

    def select(self, scope: Scope, rows: Ints) -> Scope:
        self.al.spend(rows.size * scope.width / 4)
        return scope.select(rows)

    def _passing(self, test: s.Syntax, scope: Scope) -> Ints:
        holds = self.truth(test, scope)
        if not is_constant(holds):
            raise ExpressionError(
                test.at, "A filter cannot depend on a variable. Use where(condition, a, 0)."
            )
        if not isinstance(holds, Node):
            raise ExpressionError(test.at, "A filter compares numbers, not arrays. Add an index.")
        return np.flatnonzero(np.broadcast_to(holds.data, scope.size))

    def _crossed(self, loop: s.Loop, scope: Scope) -> tuple[Scope, Ints]:
        """Each combination, continued by everything that the loop runs over."""
        if isinstance(loop.source, s.Call) and s.is_call_of(loop.source, "range"):
            inner, parents = self._range(loop, loop.source, scope)
        else:
            inner, parents = self._items(loop, scope)
        return scope.select(parents).beside(inner), parents

    def _range(self, loop: s.Loop, call: s.Call, scope: Scope) -> tuple[Scope, Ints]:
        if not 1 <= len(call.arguments) <= 3 or call.keywords or len(loop.targets) > 1:
            raise Misuse("Write 'for i in range(stop)', or range(start, stop[, step]).")
        limits = [self._limit(limit, scope) for limit in call.arguments]
        zeros = np.zeros(scope.size, dtype=np.intp)
        start, stop = limits[:2] if len(limits) > 1 else (zeros, limits[0])
        step = limits[2] if len(limits) > 2 else zeros + 1
        if not step.all():
            raise ExpressionError(call.arguments[2].at, "The step of range cannot be 0.")
        counts = np.maximum(-((start - stop) // step), 0)
        self.al.spend(counts.sum(dtype=float) * (scope.width + 1))
        parents, place = runs(counts)
        values, name = start[parents] + place * step[parents], loop.targets[0].text
        return Scope(parents.size, {name: Array(values.astype(float))}, (name,)), parents

    def _limit(self, part: s.Syntax, scope: Scope) -> Ints:
        try:
            if shape_of(value := self.lower(part, scope)):
                raise Misuse("range takes numbers. For an array, write range(len(x)).")
            return np.broadcast_to(self.al.whole(value, "A limit of range"), scope.size)
        except Misuse as misuse:
            raise misuse.at(part.at, scope) from None

    def _items(self, loop: s.Loop, scope: Scope) -> tuple[Scope, Ints]:
        columns = self._columns(loop.source, scope)
        if len(columns) == 1 and len(loop.targets) > 1 and columns[0].ndim > 1:
            rows = columns[0]
            if rows.shape[1] == len(loop.targets):
                axes = rows.axes[:1] + rows.axes[2:]
                columns = [rows.arranged(cells, axes) for cells in np.moveaxis(rows.cells, 2, 0)]
        if len(columns) != len(loop.targets):
            raise Misuse(f"Give this loop {len(columns)} name{'s' * (len(columns) > 1)}.")
        count = min(column.shape[0] for column in columns)
        width = sum(column.cells[:1, :1].size for column in columns)
        self.al.spend(scope.size * count * (scope.width + width + 1))
        parents, place = runs(np.full(scope.size, count))
        indices = {
            target.text: array.arranged(array.cells[parents % array.rows, place], array.axes[1:])
            for target, array in zip(loop.targets, columns, strict=True)
        }
        first, marks = columns[0], tuple(indices)
        if not all(_can_name(column) for column in columns):
            marks = (f"#{loop.targets[0].at}",)  # a name that no formula can use
            labels = first.axes[0]
            indices[marks[0]] = Array(place, words=labels) if labels else Array(place * 1.0)
        elif s.is_call_of(loop.source, "enumerate"):
            marks = marks[:1]
        return Scope(parents.size, indices, marks), parents

    def _columns(self, source: s.Syntax, scope: Scope) -> list[Array]:
        """An array for each name of the loop, which runs along the first dimension of them."""
        if isinstance(source, s.Call) and source.arguments and not source.keywords:
            if s.is_call_of(source, "zip"):
                columns = [c for part in source.arguments for c in self._columns(part, scope)]
                if len({column.shape[0] for column in columns}) > 1:
                    return columns
                return [self.al.ordered_like(c, 0, columns[0].axes[0]) for c in columns]
            if s.is_call_of(source, "enumerate") and len(source.arguments) == 1:
                columns = self._columns(source.arguments[0], scope)
                return [Array(np.arange(float(columns[0].shape[0]))[None]), *columns]
        array = self.al.array(self.lower(source, scope))
        if not array.ndim:
            raise ExpressionError(
                source.at, "A loop runs over range(n), a set, a table or an array. Give one."
            )
        return [array]

    def _joined(
        self, loop: s.Loop, tests: list[s.Syntax], outer: Scope
    ) -> tuple[Scope, Ints] | None:
        """Only the pairs that an equality lets pass, found by sorting and not by trying all."""
        if outer.size < 2 or not any(map(_equalities, tests)) or uses(loop.source, outer):
            return None
        inner = self._crossed(loop, TOP)[0]
        for test in tests if inner.size else ():
            try:
                matches = [self._matches(*sides, outer, inner) for sides in _equalities(test)]
            except ExpressionError:  # a filter before this one may be what keeps it in range
                continue
            if matches and all(pairs is not None for pairs in matches):
                pairs = np.sort(np.concatenate([p for p in matches if p is not None]))
                pairs = pairs[np.diff(pairs, prepend=-1) > 0]
                parents, children = np.divmod(pairs, inner.size)
                return outer.select(parents).beside(inner.select(children)), parents
        return None

    def _matches(self, a: s.Syntax, b: s.Syntax, outer: Scope, inner: Scope) -> Ints | None:
        """Each as the outer row times the number of inner rows, plus the inner row."""
        if uses(a, inner):
            a, b = b, a
        shadowed = {name.text for name in s.free_names(b)} - inner.indices.keys()
        if uses(a, inner) or shadowed & outer.indices.keys():
            return None
        sides = self.lower(a, outer), self.lower(b, inner)
        if any(shape_of(side) or not is_constant(side) for side in sides):
            return None
        wanted, keys = (side.cells for side in comparable(self.al, *sides, ordered=False))
        wanted, keys = np.broadcast_to(wanted, outer.size), np.broadcast_to(keys, inner.size)
        order = np.argsort(keys, kind="stable")
        first, stop = (keys[order].searchsorted(wanted, side) for side in ("left", "right"))
        counts = np.where(np.isnan(wanted), 0, stop - first)
        self.al.spend(counts.sum(dtype=float) * (outer.width + inner.width))
        parents, place = runs(counts)
        return np.asarray(parents * inner.size + order[first[parents] + place])


def _can_name(column: Array) -> bool:
    """Whether the items are labels or whole numbers, each different from the others."""
    if column.ndim > 1 or column.source is not None or not is_whole(column.cells).all():
        return False
    if column.words and not column.words.is_set:
        return len(column.words.positions) == len(column.words.words)
    return np.unique(column.cells[0]).size == column.shape[0]


def _equalities(test: s.Syntax) -> list[tuple[s.Syntax, s.Syntax]]:
    """The sides of each, if the test is an equality or several joined by `or`."""
    options = test.operands if isinstance(test, s.Logic) and test.word == "or" else [test]
    found = [
        (option.first, option.links[0].operand)
        for option in options
        if isinstance(option, s.Comparison) and [link.symbol for link in option.links] == ["=="]
    ]
    # The sides are lowered once more for a join, which would double the work at each level.
    is_nested = any(isinstance(part, s.Generator) for part, _ in s.walk(test))
    return found if len(found) == len(options) and not is_nested else []
