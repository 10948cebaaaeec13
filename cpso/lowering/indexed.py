"""Definitions with an index: which elements they give, and how those make an array."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from cpso.language import syntax as s
from cpso.lowering import shapes
from cpso.lowering.algebra import NODE_TERMS, Misuse, first_row
from cpso.lowering.reader import Reader
from cpso.lowering.recurrences import Unresolved, unroll
from cpso.lowering.symbols import AlreadyReported, Unshaped
from cpso.model.arrays import Ints
from cpso.model.labels import Axes, Labels, index_text, keys_of
from cpso.model.scope import TOP, Scope
from cpso.model.values import Array, Value, shape_of
from cpso.schema.errors import ExpressionError

_HOW_TO_INDEX = 'Write an indexed definition like "rate[i]": "u[i] - h[i] for i in range(n)".'


@dataclass
class Piece:
    """One entry of `definitions`. Several may give the elements of one name: s[0] and s[t+1]."""

    place: str
    text: str
    tree: s.Syntax
    indices: list[s.Syntax]
    scope: Scope = TOP
    positions: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    """Of the element that each combination gives, in the flattened array."""

    @property
    def body(self) -> s.Syntax:
        return self.tree.body if isinstance(self.tree, s.Generator) else self.tree


@dataclass
class Indexed:
    name: str
    pieces: list[Piece]
    shape: tuple[int, ...]
    axes: Axes

    def array(self, elements: Array) -> Array:
        """From the elements of all pieces, as the rows of one array."""
        positions = np.concatenate([piece.positions for piece in self.pieces])
        cells = np.full((math.prod(self.shape), *elements.shape), -1, elements.cells.dtype)
        cells[positions] = elements.cells
        cells = cells.reshape(1, *self.shape, *elements.shape)
        array = elements.arranged(cells, self.axes + elements.axes)
        array.has_gaps = positions.size < math.prod(self.shape)
        return array

    @property
    def count(self) -> int:
        return sum(piece.positions.size for piece in self.pieces)


class IndexedDefinitions:
    def __init__(self, reader: Reader, pieces: dict[str, list[Piece]]) -> None:
        self.reader, self.al, self.symbols = reader, reader.al, reader.symbols
        self.lowering, self.pieces = reader.lowering, pieces
        self._next_stand_in = reader.variable_count

    def define(self, name: str) -> None:
        """One that does not use itself."""
        if (indexed := self.lay_out(name)) and (values := self._bodies(indexed)):
            with self.reader.reading(indexed.pieces[0].place, indexed.pieces[0].text):
                elements = self._elements(indexed, values)
                if indexed.count < math.prod(indexed.shape):  # -1 marks a gap among positions only
                    node = self.al.node(elements)
                    positions = np.arange(node.size).reshape(elements.cells.shape)
                    elements = Array(positions, node, elements.axes)
                self.symbols.declare(name, indexed.array(elements))

    def _bodies(self, indexed: Indexed) -> list[Value] | None:
        values = []
        for piece in indexed.pieces:
            with self.reader.reading(piece.place, piece.text):
                values.append(self.lowering.within(piece.body, piece.scope))
        return values if len(values) == len(indexed.pieces) else None

    def _elements(self, indexed: Indexed, values: list[Value]) -> Array:
        sizes = [piece.positions.size for piece in indexed.pieces]
        rows = np.split(np.arange(indexed.count), np.cumsum(sizes)[:-1])
        elements = self.al.array(self.al.by_rows(list(zip(rows, values, strict=True))))
        self.al.make_room((1, *indexed.shape, *elements.shape))
        return elements

    def lay_out(self, name: str) -> Indexed | None:
        """Expands the loops, and finds which element each combination gives."""
        pieces, indices = [], list[list[Array]]()
        for piece in self.pieces[name]:
            with self.reader.reading(piece.place, piece.text):
                indices.append(self._expand(piece))
                pieces.append(piece)
        if len(pieces) < len(self.pieces[name]):
            return None
        indices = [own for own, piece in zip(indices, pieces, strict=True) if piece.scope.size]
        pieces = [piece for piece in pieces if piece.scope.size]
        last = self.pieces[name][-1]
        with self.reader.reading(last.place, last.text):
            if not pieces:
                raise Misuse(f"'{name}' has no elements. Check its ranges and filters.")
            if len(set(map(len, indices))) > 1:
                raise Misuse(f"Give '{name}' the same number of indices in each of its entries.")
            columns = [
                self._dimension(pieces, list(column)) for column in zip(*indices, strict=True)
            ]
            places, lengths, axes = zip(*columns, strict=True)
            self.al.make_room((1, *lengths))
            flat = np.ravel_multi_index(places, lengths)
            if (counts := np.bincount(flat)).max() > 1:
                index = index_text(np.unravel_index(counts.argmax(), lengths), axes)
                raise Misuse(
                    f"{name}{index} is defined twice. "
                    "Give an index for each loop, and ranges that do not overlap."
                )
            ends = np.cumsum([piece.scope.size for piece in pieces])
            for piece, positions in zip(pieces, np.split(flat, ends[:-1]), strict=True):
                piece.positions = positions
            return Indexed(name, pieces, lengths, axes)
        return None

    def _expand(self, piece: Piece) -> list[Array]:
        loops = piece.tree.loops if isinstance(piece.tree, s.Generator) else []
        try:
            piece.scope = self.lowering.loops.expand(loops, TOP)[0]
            if not piece.scope.size:
                self.lowering.check_names(piece.tree, TOP)
                return []
            try:
                return [self.al.array(self.lowering.within(k, piece.scope)) for k in piece.indices]
            except ExpressionError as error:  # its offset is in the key, not in the formula
                raise Misuse(f"In the index: {error.detail} {_HOW_TO_INDEX}") from None
        except Unshaped as unshaped:
            raise Misuse(
                f"The ranges here use '{unshaped}', which needs this definition in a circle. "
                "Use parameters in them."
            ) from None

    def _dimension(
        self, pieces: list[Piece], given: list[Array]
    ) -> tuple[Ints, int, Labels | None]:
        """Along one dimension: the position of every element, the length, and the set if any."""
        labels = next((a.words for a in given if a.words and a.words.is_set), None)
        places = []
        for piece, index in zip(pieces, given, strict=True):
            if index.ndim:
                raise Misuse(f"An index must be one number or label. {_HOW_TO_INDEX}")
            if labels and index.words:
                found = labels.find(index.words, index.cells)
            elif labels and keys_of(labels) and labels.has_numbers:
                found = labels.find_numbers(self.al.known(index, "An index"))
            else:
                found = self.al.whole(index, "An index")
            if (
                outside := (found < 0) | (found >= (len(labels.words) if labels else math.inf))
            ).any():
                within = f"in '{labels.name}'" if labels else "at 0 or above"
                combination = piece.scope.describe(first_row(outside))
                raise Misuse(f"The index is out of range{combination}. Keep it {within}.")
            places.append(np.broadcast_to(found, piece.scope.size))
        joined = np.concatenate(places)
        return joined, len(labels.words) if labels else int(joined.max()) + 1, labels

    def define_together(self, members: list[Indexed], define_plain: Callable[[], None]) -> None:
        """Those of a recurrence. `define_plain` lowers its members that have no index."""
        al, first = self.al, self._next_stand_in
        stand_ins = dict(self._stand_ins(members))
        self.symbols.unshaped = set()
        define_plain()
        formulas = []
        for indexed in members:
            if (values := self._bodies(indexed)) is None:
                raise AlreadyReported
            elements, cells = al.numeric(self._elements(indexed, values)), stand_ins[indexed.name]
            if elements.shape not in ((), cells.shape):
                raise Misuse(
                    f"The elements of '{indexed.name}' have the shapes {list(cells.shape)} and "
                    f"{list(elements.shape)}. Give the first the shape of the others, as zeros(n)."
                )
            spread = shapes.broadcast(al, elements, cells)
            formulas.append((cells.cells.ravel(), al.node(spread)))
        count = self._next_stand_in - first
        formulas = [(numbers - first, node) for numbers, node in formulas]
        try:
            unrolled = unroll(al, first, formulas, count)
        except Unresolved as error:
            self._refuse(members, stand_ins, first + error.element, error.is_circle)
            raise AlreadyReported from None
        for indexed in members:
            cells = stand_ins[indexed.name]
            array = indexed.array(Array(cells.cells - first, unrolled, cells.axes))
            self.symbols.declare(indexed.name, array if array.has_gaps else al.simplest(array))

    def _stand_ins(self, members: list[Indexed]) -> Iterator[tuple[str, Array]]:
        """Declares each, as soon as an element that needs no unknown shape shows its shape."""
        waiting = list(members)
        while waiting:
            probes = ((indexed, self._probe(indexed)) for indexed in waiting)
            indexed, sample = next((p for p in probes if p[1]), (waiting[0], None))
            waiting.remove(indexed)
            shape = (indexed.count, *shape_of(sample or self.al.number(0)))
            self.al.make_room((1, *indexed.shape, *shape[1:]))
            self.al.spend(NODE_TERMS * math.prod(shape) / 2)
            if not math.prod(shape):
                raise Misuse(f"The elements of '{indexed.name}' are empty. Check its slices.")
            places = np.arange(math.prod(shape)).reshape(shape)
            node = self.al.graph.variable(self._next_stand_in + places.ravel())
            axes = sample.axes if isinstance(sample, Array) else ()
            self.symbols.declare(indexed.name, indexed.array(Array(places, node, axes)))
            self.symbols.unshaped.discard(indexed.name)
            yield indexed.name, Array(places + self._next_stand_in, None, axes)
            self._next_stand_in += places.size

    def _probe(self, indexed: Indexed) -> Value | None:
        self.al.spend(NODE_TERMS**2 * len(indexed.pieces))
        for piece in indexed.pieces:
            for row in (0, piece.scope.size - 1):
                # A mistake is reported when all elements are lowered.
                with suppress(Unshaped, ExpressionError, AlreadyReported):
                    return self.lowering.value(piece.body, piece.scope.select(np.array([row])))
        return None

    def _refuse(
        self, members: list[Indexed], stand_ins: dict[str, Array], number: int, is_circle: bool
    ) -> None:
        indexed = next(m for m in members if (stand_ins[m.name].cells == number).any())
        row = first_row(stand_ins[indexed.name].cells == number)
        for piece in indexed.pieces:
            if row < piece.positions.size:
                break
            row -= piece.positions.size
        index = index_text(np.unravel_index(piece.positions[row], indexed.shape), indexed.axes)
        why = "is undefined or infinite, whatever the variables are. Check the elements before it."
        if is_circle:
            why = (
                "needs itself, in a circle. Use only earlier elements, such as [t-1], "
                "or make it a variable and its formula a constraint."
            )
        self.reader.findings.refuse(piece.place, f"{indexed.name}{index} {why}")


def indices_in(key: s.Syntax) -> list[s.Syntax]:
    if isinstance(key, s.Element) and isinstance(key.array, s.Name):
        indices = [index for pair in key.brackets for index in pair]
        if not any(isinstance(index, s.Slice) for index in indices):
            return indices
    raise ExpressionError(key.at, _HOW_TO_INDEX)
