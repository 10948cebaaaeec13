"""Turns the syntax of one expression into a value."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cpso.language import syntax as s
from cpso.language.functions import CONSTANTS, FUNCTIONS
from cpso.lowering import conditions, elementwise, library, products, reductions, shapes
from cpso.lowering.algebra import NODE_TERMS, Algebra, Misuse, Ragged, first_row, uniform
from cpso.lowering.conditions import Choice
from cpso.lowering.loops import Loops, uses
from cpso.lowering.reductions import REPEATED
from cpso.lowering.subscripts import Lower, Subscript, is_new_axis
from cpso.lowering.symbols import Symbols, Unshaped
from cpso.model.graph import Node
from cpso.model.labels import Labels, normal
from cpso.model.operations import OPERATIONS
from cpso.model.scope import TOP, Scope
from cpso.model.values import Array, Value, is_constant, shape_of, words_of
from cpso.schema.errors import ExpressionError

_SIMPLE_OPERATORS = {"+": "add", "-": "sub", "*": "mul"}
_OPERATORS = {
    "/": elementwise.divide,
    "^": elementwise.power,
    "%": elementwise.mod,
    "//": elementwise.floor_divide,
    "@": products.matmul,
}
_UNARY = {name for name in FUNCTIONS if OPERATIONS[name].arity == 1}
_ATTRIBUTES = {"T": "transpose", "size": "size", "shape": "shape", "values": "array"}


class Lowering:
    """A scope is never empty here: what no combination reaches only has its names checked."""

    def __init__(self, al: Algebra, symbols: Symbols) -> None:
        self.al, self.symbols = al, symbols
        self.loops = Loops(
            al, self.within, lambda test, scope: self.within(test, scope, self.truth)
        )
        self.doubts: list[tuple[int, str]] = []
        """Places that are allowed, but are probably not what was meant."""

    def within(self, part: s.Syntax, scope: Scope, lower: Lower | None = None) -> Value:
        """As `value`, on entering a scope. Where x[:i] has many lengths, each is taken apart."""
        try:
            return (lower or self.value)(part, scope)
        except Ragged as ragged:
            group = np.unique(ragged.keys, axis=0, return_inverse=True)[1].ravel()
        try:
            self.al.spend(int(group.max()) * NODE_TERMS * sum(1 for _ in s.walk(part)))
            groups = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
            parts = [(rows, self.within(part, scope.select(rows), lower)) for rows in groups]
            if len({shape_of(value) for _, value in parts}) > 1:
                raise Misuse("The length of this array changes with the loop. Put it in a sum.")
            return self.al.by_rows(parts)
        except Misuse as misuse:
            raise misuse.at(part.at, scope) from None

    def value(self, part: s.Syntax, scope: Scope = TOP) -> Value:
        """The part's value in each combination of the scope, or one for them all."""
        al, at = self.al, part.at
        try:
            if type(part) is s.Name:
                meaning = self._name(part, scope)
                if type(meaning) is Array and meaning.has_gaps:
                    return Subscript(al, self.value, scope, part.text).select(meaning, [[]])
                return meaning
            if type(part) is s.Number:
                return al.number(part.value) if part.value < math.inf else self._infinite()
            if type(part) is s.Arithmetic:
                total = self.value(part.first, scope)
                for link in part.links:
                    operand, at = self.value(link.operand, scope), link.at
                    if link.symbol not in _SIMPLE_OPERATORS:
                        total = _OPERATORS[link.symbol](al, total, operand)
                    elif type(total) is Array and link.symbol != "*" and _is_in_order(total):
                        total = self._shifted(total, link.symbol, operand)
                    else:
                        total = al.apply(_SIMPLE_OPERATORS[link.symbol], total, operand)
                return total
            if type(part) is s.Negation:
                if type(part.operand) is s.Number and 0 < part.operand.value < math.inf:
                    return al.number(-part.operand.value)
                return al.apply("neg", self.value(part.operand, scope))
            if type(part) is s.Call:
                return self._call(part, scope)
            return (
                self._element(part, scope) if type(part) is s.Element else self._rest(part, scope)
            )
        except Misuse as misuse:
            raise misuse.at(at, scope) from None

    def _rest(self, part: s.Syntax, scope: Scope) -> Value:
        match part:
            case s.Label():
                labels = Labels("the formula", [part.text], is_set=False)
                return Array(np.zeros(1, dtype=np.intp), words=labels)
            case s.Member():
                return self._member(part, scope)
            case s.Listing():
                items = [self.value(item, scope) for item in part.items]
                listed = self.al.array(shapes.stack(self.al, items))
                listed.is_mask = all(map(_is_truth, part.items))
                return listed
            case s.Generator():
                return self._comprehension(part, scope)
        truth = self.truth(part, scope)
        return (
            truth
            if isinstance(truth, Node)
            else Array(truth.cells, truth.source, truth.axes, is_mask=True)
        )

    def _infinite(self) -> Value:
        raise Misuse("This part is infinite, whatever the variables are. Give a finite number.")

    def _name(self, name: s.Name, scope: Scope) -> Value:
        if not name.builtin:
            if (index := scope.indices.get(name.text)) is not None:
                self.al.spend(scope.size)
                return self.al.simplest(index)
            if (known := self.symbols.declared.get(name.text)) is not None:
                return known
        meaning = self.symbols.value(name)
        if not isinstance(meaning, float):
            return meaning
        return self.al.number(meaning) if meaning < math.inf else self._infinite()

    def check_names(self, part: s.Syntax, scope: Scope) -> None:
        """For a part that no combination reaches, so that a misspelling there is still found."""
        modules = set()
        for inner, bound in s.walk(part):
            if isinstance(inner, s.Call) and not s.is_call_of(inner, "range", "zip", "enumerate"):
                words = self.symbols.dotted(inner, bound | scope.indices.keys())
                self.symbols.function(inner, words or [inner.function.text])
                modules.add(words[0] if words and inner.owner else "")
            elif isinstance(inner, s.Name) and not inner.builtin and not is_new_axis(inner):
                text = inner.text
                is_bound = text in bound or text in scope.indices or text in modules
                if not is_bound and self.symbols.spelling(inner) is None:
                    self.symbols.value(inner)

    def _shifted(self, labels: Array, symbol: str, steps: Value) -> Value:
        """`m - 1` is the label before m."""
        if shape_of(steps) or words_of(steps) or not is_constant(steps) or not labels.words:
            return self.al.apply(_SIMPLE_OPERATORS[symbol], labels, steps)
        moves = self.al.whole(steps, "A step through a set") * (1 if symbol == "+" else -1)
        self.al.spend(max(moves.size, labels.cells.size))
        cells = labels.cells + moves.reshape(-1, *(1,) * labels.ndim)
        if (outside := (cells < 0) | (cells >= len(labels.words.words))).any():
            name = labels.words.name
            advice = f". Leave that end out, as in 'for m in {name}[1:]', or use where."
            raise Misuse(f"This steps outside '{name}'", advice, first_row(outside))
        return labels.arranged(cells, labels.axes)

    def _element(self, element: s.Element, scope: Scope) -> Value:
        array, brackets = element.array, element.brackets
        name = array.text if isinstance(array, s.Name) else getattr(array, "name", None)
        if isinstance(array, s.Name) and array.builtin and name == "r_" and len(brackets) == 1:
            return shapes.concatenate(self.al, [self.value(part, scope) for part in brackets[0]])
        base = self._name(array, scope) if isinstance(array, s.Name) else self.value(array, scope)
        first = brackets[0][0]
        if isinstance(first, s.Label) and len(brackets[0]) == 1 and self.symbols.table(base):
            name, brackets = first.text, brackets[1:]
            base = self._column(base, name, first.at)
        elif len(brackets) == 1 and (node := self._written_element(base, brackets[0])):
            return node
        return Subscript(self.al, self.value, scope, name).select(base, brackets)

    def _written_element(self, base: Value, indices: list[s.Syntax]) -> Node | None:
        """The quick way for x[3], of which a written-out model has thousands."""
        if not isinstance(base, Array) or base.words or base.has_gaps or base.rows > 1:
            return None
        if len(indices) != base.ndim or any(base.axes):
            return None
        place = [0]
        for index, length in zip(indices, base.shape, strict=True):
            if type(index) is not s.Number or index.value >= length or index.value % 1:
                return None
            place.append(int(index.value))
        cell, source = base.cells[tuple(place)], base.source
        if source is None:
            return self.al.number(float(cell)) if cell else None
        return self.al.pick(source, np.array([cell]))

    def _column(self, rows: Value, name: str, at: int) -> Value:
        """A table's column; or, for some of its rows, their cells in it."""
        table = self.symbols.table(rows)
        assert table is not None
        assert isinstance(rows, Array)
        column = table.column(name, at)
        if rows is table.members:
            return column
        self.al.spend(rows.cells.size)
        return self.al.simplest(column.arranged(column.cells[0][rows.cells], rows.axes))

    def _member(self, member: s.Member, scope: Scope) -> Value:
        owner = self.value(member.owner, scope)
        if self.symbols.table(owner):
            return self._column(owner, member.name, member.at)
        if member.name not in _ATTRIBUTES:
            is_method = member.name in library.CALLABLE
            advice = f"Write .{member.name}()." if is_method else "An array has .T, and methods."
            raise Misuse(
                f"'{member.name[:40]}' cannot follow this dot: only a table has columns. {advice}"
            )
        return library.LIBRARY[_ATTRIBUTES[member.name]](self.al, owner)

    def _call(self, call: s.Call, scope: Scope) -> Value:
        words = self.symbols.dotted(call, scope.indices)
        name = self.symbols.function(call, words or [call.function.text])
        parts = [call.owner, *call.arguments] if call.owner and not words else call.arguments
        if len(parts) == 1 and not call.keywords:
            if name in _UNARY:
                return self.al.apply(name, self.value(parts[0], scope))
            repeated = {"minimum": "min", "maximum": "max"}.get(name, name)
            if repeated in REPEATED and isinstance(parts[0], s.Generator):
                reduced = self._reduction(REPEATED[repeated], parts[0], scope)
                if call.function.builtin and shape_of(reduced):  # NumPy's goes on to one number
                    return reductions.over_axes(REPEATED[repeated], self.al, reduced)
                return reduced
            if name == "len" and isinstance(parts[0], s.Name):
                return shapes.length(self.al, self._name(parts[0], scope))
        if name in CONSTANTS:
            if parts:
                raise Misuse(f"'{name}' is a number. Write {name}*(…).")
            return self.al.number(CONSTANTS[name])
        if name == "where":
            if len(parts) != 3:
                raise Misuse(f"Give where 3 arguments, not {len(parts)}: where(condition, a, b).")
            return self._where(parts[0], parts[1], parts[2], scope)
        if name == "implies":  # the parser has read every call that is not written as a method
            raise Misuse("Write implies(a, b), of two conditions.")
        if name == "ifs":
            return self.value(_nested_choices(call), scope)
        arguments: list[Any] = []
        for part in parts:
            if name in library.OF_SEQUENCES and not arguments:
                arguments.append(self._sequence(part, scope))
            elif name in library.TAKE_INFINITY or is_new_axis(part):
                arguments.append(self._option(name, part, scope))
            else:
                arguments.append(self.value(part, scope))
        keywords = {word: self._option(name, part, scope) for word, part in call.keywords.items()}
        if name in library.OF_SEQUENCES and not arguments:
            raise Misuse(f"Give {name} a list of arrays, as in {name}([a, b]).")
        return library.invoke(self.al, name, call, arguments, keywords)

    def _option(self, function: str, part: s.Syntax, scope: Scope) -> Value | None:
        sign, name = (-1, part.operand) if isinstance(part, s.Negation) else (1, part)
        if isinstance(name, s.Name) and not (self.symbols.spelling(name) or uses(name, scope)):
            if is_new_axis(part):
                return None
            if function in library.TAKE_INFINITY and CONSTANTS.get(name.text) == math.inf:
                return self.al.number(sign * math.inf)
        return self.value(part, scope)

    def _sequence(self, part: s.Syntax, scope: Scope) -> Sequence[Value]:
        if isinstance(part, s.Listing):
            return [self.value(item, scope) for item in part.items]
        array = self.al.array(self.value(part, scope))
        if not array.ndim or not array.shape[0]:
            raise Misuse("Give a list of arrays here, as in concatenate([a, b]).")
        self.al.spend(array.shape[0] * NODE_TERMS)
        return [array.arranged(cells, array.axes[1:]) for cells in array.cells.swapaxes(0, 1)]

    def _terms(self, generator: s.Generator, scope: Scope) -> tuple[Value | None, Scope, Any]:
        """The body in each inner combination, those combinations, and how many each outer has."""
        if scope.size > 1 and not uses(generator, scope):
            scope = TOP  # the same for every combination, so it is computed once
        inner, origin = self.loops.expand(generator.loops, scope)
        counts = np.bincount(origin, minlength=scope.size)
        if inner.size:
            return self.within(generator.body, inner), inner, counts
        self.check_names(generator, scope)
        return None, inner, counts

    def _reduction(self, op: str, generator: s.Generator, scope: Scope) -> Value:
        terms, _, counts = self._terms(generator, scope)
        if terms is None:
            return self.al.number(reductions.of_nothing(op, 0))
        return reductions.over_runs(self.al, op, terms, counts)

    def _comprehension(self, generator: s.Generator, scope: Scope) -> Value:
        terms, inner, counts = self._terms(generator, scope)
        if terms is None:
            return Array(np.zeros((1, 0)))
        array, count = self.al.array(terms), int(uniform(counts))
        shape = (counts.size, count, *array.shape)
        self.al.make_room(shape)
        cells = np.broadcast_to(array.cells, (inner.size, *array.shape)).reshape(shape)
        index = inner.indices[inner.marks[-1]]
        is_all = len(generator.loops) == 1 and index.words and index.words.is_set
        is_all = is_all and index.words and count == len(index.words.words)
        is_all = is_all and (index.cells.reshape(-1, count) == np.arange(count)).all()
        return array.arranged(cells, (index.words if is_all else None, *array.axes))

    def _where(self, test: s.Syntax, yes: s.Syntax, no: s.Syntax, scope: Scope) -> Value:
        al, choose = self.al, self._condition(test, scope)
        holds = choose(al.number(1), al.number(0))
        if not is_constant(holds):
            return choose(self.value(yes, scope), self.value(no, scope))
        if isinstance(holds, Array):
            was_lenient, al.is_lenient = al.is_lenient, True
            try:
                sides = self.value(yes, scope), self.value(no, scope)
            finally:
                al.is_lenient = was_lenient
            return conditions.masked(al, holds, *sides)
        # Each side is built only where it is taken, so where(i > 0, x[i-1], 0) is in range.
        if holds.data.all() or not holds.data.any():
            taken, other = (yes, no) if holds.data[0] else (no, yes)
            self.check_names(other, scope)
            value, like = self.value(taken, scope), self._sample(other, scope)
            return shapes.broadcast(al, value, like) if like else value
        parts = []
        for side, rows in (
            (yes, np.flatnonzero(holds.data)),
            (no, np.flatnonzero(holds.data == 0)),
        ):
            parts.append((rows, self.within(side, self.loops.select(scope, rows))))
        return al.by_rows(parts)

    def _sample(self, untaken: s.Syntax, scope: Scope) -> Array | None:
        """The side of a `where` that is not taken still has a say in the shape, if it exists."""
        with suppress(ExpressionError, Unshaped):
            value = self.value(untaken, scope.select(np.zeros(1, dtype=np.intp)))
            return value if isinstance(value, Array) and value.ndim else None
        return None

    def truth(self, test: s.Syntax, scope: Scope) -> Value:
        """1 where a condition holds, and 0 elsewhere."""
        try:
            return self._condition(test, scope)(self.al.number(1), self.al.number(0))
        except Misuse as misuse:
            raise misuse.at(test.at, scope) from None

    def _condition(self, test: s.Syntax, scope: Scope) -> Choice:
        if isinstance(test, s.Logic):
            choices = [self._condition(part, scope) for part in test.operands]
            return conditions.combination(test.word, choices)
        if not isinstance(test, s.Comparison):
            value = self.al.numeric(self.value(test, scope))
            if value.source and not self.al.facts.whole(value.source).all():
                raise ExpressionError(test.at, "A comparison is needed here, such as x >= 0.")
            return conditions.flag(self.al, self.al.simplest(value))
        parts = [test.first, *(link.operand for link in test.links)]
        sides, choices = [self.value(part, scope) for part in parts], []
        for k, link in enumerate(test.links):
            if link.symbol[0] not in "<>":  # any date may limit a column of dates
                self._doubt_label(parts[k], sides[k + 1])
                self._doubt_label(parts[k + 1], sides[k])
            try:
                choices.append(conditions.comparison(self.al, link.symbol, *sides[k : k + 2]))
            except Misuse as misuse:
                raise misuse.at(link.at, scope) from None
        return conditions.combination("and", choices)

    def _doubt_label(self, part: s.Syntax, other: Value) -> None:
        if not isinstance(part, s.Label) or not part.text:
            return
        if (words := words_of(other)) and normal(part.text) not in words.positions:
            self.doubts.append((part.at, f"This never matches: {words.lacks(part.text)}"))


def _is_in_order(array: Array) -> bool:
    """Labels of a set that are no numbers have neighbours, where numbers have arithmetic."""
    return array.words is not None and array.words.is_set and not array.words.has_numbers


def _is_truth(part: s.Syntax) -> bool:
    is_word = isinstance(part, s.Name) and part.text.lower() in ("true", "false")
    return is_word or isinstance(part, s.Comparison | s.Logic)


def _nested_choices(call: s.Call) -> s.Syntax:
    """A spreadsheet's IFS(test, value, …, TRUE, value) as calls of where."""
    parts = call.arguments
    last = parts[-2] if len(parts) > 1 and len(parts) % 2 == 0 else None
    if not (isinstance(last, s.Name) and last.text.lower() == "true"):
        raise Misuse("Give IFS pairs of a condition and a value, and end with TRUE and a value.")
    result = parts[-1]
    for k in range(len(parts) - 4, -1, -2):
        result = s.Call(call.at, s.Name(call.at, "where", True), [*parts[k : k + 2], result])
    return result
