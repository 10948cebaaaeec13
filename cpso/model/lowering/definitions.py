"""Named formulas: plain, indexed, and those that use their own elements."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import numpy as np

from cpso.language import syntax as s
from cpso.model.arrays import Ints
from cpso.model.labels import Axes, Labels, index_text, keys_of
from cpso.model.lowering import shapes
from cpso.model.lowering.algebra import NODE_TERMS, Misuse, first_row
from cpso.model.lowering.declarations import Declarations
from cpso.model.lowering.reader import Reader
from cpso.model.lowering.recurrences import Unresolved, unroll
from cpso.model.lowering.symbols import AlreadyReported, Unshaped
from cpso.model.scope import TOP, Scope
from cpso.model.values import Array, Value, shape_of
from cpso.schema.errors import ExpressionError, pointer

_HOW_TO_INDEX = 'Write an indexed definition like "rate[i]": "u[i] - h[i] for i in range(n)".'


@dataclass
class _Piece:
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
class _Indexed:
    name: str
    pieces: list[_Piece]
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


class Definitions:
    def __init__(self, reader: Reader, declarations: Declarations) -> None:
        self.reader, self.al, self.symbols = reader, reader.al, reader.symbols
        self.lowering = reader.lowering
        self.pieces: dict[str, list[_Piece]] = {}
        self.uses: dict[str, list[str]] = {}
        self._next_stand_in = reader.variable_count
        self._declare(declarations)

    def _declare(self, declarations: Declarations) -> None:
        texts, broken, indexed = declarations.problem.definitions, set[str](), set[str]()
        self.names = list(dict.fromkeys(map(_name_in, texts)))
        for key in sorted(texts):  # so that the order of the keys changes nothing
            name, place = _name_in(key), pointer("definitions", key)
            is_more = name in indexed and "[" in key
            if not is_more and not declarations.declare("definitions", name, None, key):
                continue
            indexed |= {name} if "[" in key else set()
            indices = tree = None
            with self.reader.reading(place, key):
                indices = _indices(self.reader.parse(place, key)) if "[" in key else []
            with self.reader.reading(place, texts[key]):
                tree = self.reader.parse(place, texts[key])
            if tree is None or indices is None:
                broken.add(name)
            else:
                self.pieces.setdefault(name, []).append(_Piece(place, texts[key], tree, indices))
        self.pieces = {name: pieces for name, pieces in self.pieces.items() if name not in broken}
        for name, pieces in self.pieces.items():
            trees = self.reader.trees[name] = [_with_indices(piece) for piece in pieces]
            used = (self.symbols.spelling(n) for tree in trees for n in s.free_names(tree))
            self.uses[name] = [other for other in dict.fromkeys(used) if other in self.pieces]

    def build(self) -> dict[str, Array]:
        """Declares each one's value, and gives those that are numbers."""
        for group in _in_order(self.uses):
            if len(group) > 1 or group[0] in self.uses[group[0]]:
                self._recurrence(group)
            elif self.pieces[group[0]][0].indices:
                self._indexed(group[0])
            else:
                self._plain(group[0])
        values = {name: self.symbols.declared.get(name) for name in self.names}
        arrays = {name: self.al.array(value) for name, value in values.items() if value}
        return {name: array for name, array in arrays.items() if not array.words}

    def _plain(self, name: str) -> None:
        (piece,) = self.pieces[name]
        self.symbols.declare(name, None)
        with self.reader.reading(piece.place, piece.text):
            self.symbols.declare(name, self.lowering.value(piece.tree))

    def _indexed(self, name: str) -> None:
        if (indexed := self._lay_out(name)) and (values := self._bodies(indexed)):
            with self.reader.reading(indexed.pieces[0].place, indexed.pieces[0].text):
                elements = self._elements(indexed, values)
                if indexed.count < math.prod(indexed.shape):  # -1 marks a gap among positions only
                    node = self.al.node(elements)
                    positions = np.arange(node.size).reshape(elements.cells.shape)
                    elements = Array(positions, node, elements.axes)
                self.symbols.declare(name, indexed.array(elements))

    def _bodies(self, indexed: _Indexed) -> list[Value] | None:
        values = []
        for piece in indexed.pieces:
            with self.reader.reading(piece.place, piece.text):
                values.append(self.lowering.within(piece.body, piece.scope))
        return values if len(values) == len(indexed.pieces) else None

    def _elements(self, indexed: _Indexed, values: list[Value]) -> Array:
        sizes = [piece.positions.size for piece in indexed.pieces]
        rows = np.split(np.arange(indexed.count), np.cumsum(sizes)[:-1])
        elements = self.al.array(self.al.by_rows(list(zip(rows, values, strict=True))))
        self.al.make_room((1, *indexed.shape, *elements.shape))
        return elements

    def _lay_out(self, name: str) -> _Indexed | None:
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
            return _Indexed(name, pieces, lengths, axes)
        return None

    def _expand(self, piece: _Piece) -> list[Array]:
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
        self, pieces: list[_Piece], given: list[Array]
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

    def _recurrence(self, group: list[str]) -> None:
        plain = self._plain_in_order([n for n in group if not self.pieces[n][0].indices])
        if plain is None:
            return
        faults = len(self.reader.findings.faults)
        self.symbols.unshaped = set(group)
        try:
            laid_out = [self._lay_out(name) for name in group if name not in plain]
            members = [indexed for indexed in laid_out if indexed]
            if len(members) == len(laid_out):
                with self.reader.reading(members[0].pieces[0].place, members[0].pieces[0].text):
                    self._unroll(members, plain)
                    for name in plain:
                        self._plain(name)
                    if len(self.reader.findings.faults) == faults:
                        return
        finally:
            self.symbols.unshaped = set()
        for name in group:
            self.symbols.declare(name, None)

    def _plain_in_order(self, names: list[str]) -> list[str] | None:
        among = set(names)
        needs = {name: [used for used in self.uses[name] if used in among] for name in names}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            self.reader.findings.refuse(
                pointer("definitions", cycle[0]),
                f"These definitions use each other in a circle: {' → '.join(cycle)}. "
                "Make one of them a variable, and its formula a constraint. "
                'For a recurrence, give the name an index: "s[t]".',
            )
            return None

    def _unroll(self, members: list[_Indexed], plain: list[str]) -> None:
        al, first = self.al, self._next_stand_in
        al.spend(NODE_TERMS * sum(indexed.count for indexed in members))
        stand_ins = dict(self._stand_ins(members))
        self.symbols.unshaped = set()
        for name in plain:
            self._plain(name)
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

    def _stand_ins(self, members: list[_Indexed]) -> Iterator[tuple[str, Array]]:
        """Declares each, as soon as an element that needs no unknown shape shows its shape."""
        waiting = list(members)
        while waiting:
            probes = ((indexed, self._probe(indexed)) for indexed in waiting)
            indexed, sample = next((p for p in probes if p[1]), (waiting[0], None))
            waiting.remove(indexed)
            shape = (indexed.count, *shape_of(sample or self.al.number(0)))
            self.al.make_room((1, *indexed.shape, *shape[1:]))
            self.al.spend(NODE_TERMS * (math.prod(shape) - indexed.count))
            if not math.prod(shape):
                raise Misuse(f"The elements of '{indexed.name}' are empty. Check its slices.")
            places = np.arange(math.prod(shape)).reshape(shape)
            node = self.al.graph.variable(self._next_stand_in + places.ravel())
            axes = sample.axes if isinstance(sample, Array) else ()
            self.symbols.declare(indexed.name, indexed.array(Array(places, node, axes)))
            self.symbols.unshaped.discard(indexed.name)
            yield indexed.name, Array(places + self._next_stand_in, None, axes)
            self._next_stand_in += places.size

    def _probe(self, indexed: _Indexed) -> Value | None:
        self.al.spend(NODE_TERMS**2 * len(indexed.pieces))
        for piece in indexed.pieces:
            for row in (0, piece.scope.size - 1):
                # A mistake is reported when all elements are lowered.
                with suppress(Unshaped, ExpressionError, AlreadyReported):
                    return self.lowering.value(piece.body, piece.scope.select(np.array([row])))
        return None

    def _refuse(
        self, members: list[_Indexed], stand_ins: dict[str, Array], number: int, is_circle: bool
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


def _name_in(key: str) -> str:
    return key.partition("[")[0].strip() if "[" in key else key


def _indices(key: s.Syntax) -> list[s.Syntax]:
    if isinstance(key, s.Element) and isinstance(key.array, s.Name):
        indices = [index for pair in key.brackets for index in pair]
        if not any(isinstance(index, s.Slice) for index in indices):
            return indices
    raise ExpressionError(key.at, _HOW_TO_INDEX)


def _with_indices(piece: _Piece) -> s.Syntax:
    """The formula and its key's indices as one tree, inside the loops."""
    whole = s.Listing(0, [piece.body, *piece.indices])
    return s.Generator(0, whole, piece.tree.loops) if isinstance(piece.tree, s.Generator) else whole


def _in_order(uses: dict[str, list[str]]) -> list[list[str]]:
    """Groups of names that need each other, each group after those that it uses."""
    with suppress(CycleError):
        needs = {name: [other for other in used if other != name] for name, used in uses.items()}
        return [[name] for name in TopologicalSorter(needs).static_order()]
    # Loaded late: checking a request seldom needs it.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    number = {name: k for k, name in enumerate(uses)}
    edges = np.array([(number[name], number[other]) for name in uses for other in uses[name]])
    links = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(uses), len(uses)))
    group_of = connected_components(links, connection="strong")[1].tolist()
    groups: dict[int, list[str]] = {}
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for name, group in zip(uses, group_of, strict=True):
        groups.setdefault(group, []).append(name)
        sorter.add(group, *sorted({group_of[number[other]] for other in uses[name]} - {group}))
    return [groups[group] for group in sorter.static_order()]
