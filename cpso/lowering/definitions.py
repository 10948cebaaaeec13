"""Named formulas, lowered in the order in which they need each other."""

from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

import numpy as np

from cpso.language import syntax as s
from cpso.lowering.declarations import Declarations
from cpso.lowering.indexed import IndexedDefinitions, Piece, indices_in
from cpso.lowering.reader import Reader
from cpso.model.values import Array
from cpso.schema.errors import pointer


class Definitions:
    def __init__(self, reader: Reader, declarations: Declarations) -> None:
        self.reader, self.al, self.symbols = reader, reader.al, reader.symbols
        self.lowering = reader.lowering
        self.pieces: dict[str, list[Piece]] = {}
        self.uses: dict[str, list[str]] = {}
        self._declare(declarations)
        self._indexed = IndexedDefinitions(reader, self.pieces)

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
                indices = indices_in(self.reader.parse(place, key)) if "[" in key else []
            with self.reader.reading(place, texts[key]):
                tree = self.reader.parse(place, texts[key])
            if tree is None or indices is None:
                broken.add(name)
            else:
                self.pieces.setdefault(name, []).append(Piece(place, texts[key], tree, indices))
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
                self._indexed.define(group[0])
            else:
                self._plain(group[0])
        values = {name: self.symbols.declared.get(name) for name in self.names}
        arrays = {name: self.al.array(value) for name, value in values.items() if value}
        return {name: array for name, array in arrays.items() if not array.words}

    def _plain(self, *names: str) -> None:
        for name in names:
            (piece,) = self.pieces[name]
            self.symbols.declare(name, None)
            with self.reader.reading(piece.place, piece.text):
                self.symbols.declare(name, self.lowering.value(piece.tree))

    def _recurrence(self, group: list[str]) -> None:
        plain = self._plain_in_order([n for n in group if not self.pieces[n][0].indices])
        if plain is None:
            return
        faults = len(self.reader.findings.faults)
        self.symbols.unshaped = set(group)
        try:
            laid_out = [self._indexed.lay_out(name) for name in group if name not in plain]
            members = [indexed for indexed in laid_out if indexed]
            if len(members) == len(laid_out):
                with self.reader.reading(members[0].pieces[0].place, members[0].pieces[0].text):
                    self._indexed.define_together(members, lambda: self._plain(*plain))
                    self._plain(*plain)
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


def _name_in(key: str) -> str:
    return key.partition("[")[0].strip() if "[" in key else key


def _with_indices(piece: Piece) -> s.Syntax:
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
