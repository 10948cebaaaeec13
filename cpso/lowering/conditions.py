"""Conditions, held as functions that choose. The graph itself has no truth values."""

from collections.abc import Callable

import numpy as np

from cpso.language import syntax as s
from cpso.lowering.algebra import Algebra, Misuse, uniform
from cpso.model.arrays import Ints
from cpso.model.values import Array, Value, is_constant, words_of

Choice = Callable[[Value, Value], Value]
"""Given what follows if a condition holds and what if it does not: the value that picks one."""

_TESTS = {"<": "if_gt", ">": "if_gt", "<=": "if_ge", ">=": "if_ge", "==": "if_eq", "!=": "if_eq"}


def comparison(al: Algebra, symbol: str, left: Value, right: Value) -> Choice:
    if symbol == "~":
        raise Misuse("'~' belongs in 'fit', between the data and the model. Compare with ==.")
    if symbol in ("in", "not in"):
        return flag(al, _membership(al, left, right), symbol == "in")
    has_words = words_of(left) or words_of(right)
    if has_words:
        left, right = comparable(al, left, right, ordered=symbol not in ("==", "!="))
    sides = (right, left) if "<" in symbol else (left, right)

    def choose(yes: Value, no: Value) -> Value:
        return al.apply(_TESTS[symbol], *sides, *((no, yes) if symbol == "!=" else (yes, no)))

    # Decided at once, since a word that is no number has the key NaN, which no graph should hold.
    return flag(al, choose(al.number(1), al.number(0))) if has_words else choose


def flag(al: Algebra, value: Value, wanted: bool = True) -> Choice:
    """Holds where a value is not 0; or, if that is not wanted, where it is."""
    return lambda yes, no: al.apply(
        "if_eq", value, al.number(0), *((no, yes) if wanted else (yes, no))
    )


def comparable(al: Algebra, left: Value, right: Value, ordered: bool) -> tuple[Array, Array]:
    """Numbers that compare as these labels do: by their words, or by their order in a set."""
    a, b = al.array(left), al.array(right)
    al.spend(a.cells.size + b.cells.size)
    if not (is_constant(a) and is_constant(b)):
        return al.numeric(a), al.numeric(b)
    if a.words and b.words and not (ordered and a.words.has_numbers and b.words.has_numbers):
        known = max(a.words, b.words, key=lambda words: (words.is_set, len(words.words)))
        if known.is_set or not ordered:
            keys = [known.find(a.words, a.cells), known.find(b.words, b.cells)]
            for side, words, found in ((a, a.words, keys[0]), (b, b.words, keys[1])):
                if ordered and (found < 0).any():
                    raise Misuse(known.lacks(words.words[side.cells[found < 0][0]]))
            return Array(keys[0] * 1.0, None, a.axes), Array(keys[1] * 1.0, None, b.axes)

    def key(side: Array) -> Array:
        if side.words and side.words.is_set and not side.words.has_numbers:
            return Array(side.cells * 1.0, None, side.axes)
        if side.words and side.words.has_numbers and not ordered:
            return Array(side.words.numbers[side.cells], None, side.axes)
        return al.numeric(side)

    return key(a), key(b)


def _membership(al: Algebra, item: Value, collection: Value) -> Value:
    if not (is_constant(item) and is_constant(collection)):
        raise Misuse("'in' is for indices and labels. For a variable, list its \"values\".")
    items, members = comparable(al, item, collection, ordered=False)
    found = np.isin(items.cells, uniform(np.nan_to_num(members.cells, nan=np.inf)))
    return al.simplest(Array(found * 1.0, None, items.axes))


def combination(word: str, choices: list[Choice]) -> Choice:
    def choose(yes: Value, no: Value) -> Value:
        if word == "not":
            return choices[0](no, yes)
        if word == "if":
            test, then, *otherwise = choices
            return test(then(yes, no), otherwise[0](yes, no) if otherwise else yes)
        for choice in choices:
            yes, no = (choice(yes, no), no) if word == "and" else (yes, choice(yes, no))
        return yes if word == "and" else no

    return choose


def masked(al: Algebra, holds: Value, yes: Value, no: Value) -> Value:
    """Chooses by a constant array. Each side is computed only where it is taken."""
    (mask, *sides), shape, axes = al.aligned([holds, al.numeric(yes), al.numeric(no)])
    al.make_room(shape)
    chosen = np.broadcast_to(mask.cells != 0, shape).ravel()
    parts: list[tuple[Ints, Value]] = []
    for side, taken in zip(sides, (chosen, ~chosen), strict=True):
        if (places := np.flatnonzero(taken)).size:
            cells = np.broadcast_to(side.cells, shape).ravel()[places]
            if side.source is None:
                parts.append((places, al.graph.constant(al.finite(cells[None])[0])))
            else:
                used, again = np.unique(cells, return_inverse=True)
                parts.append((places, al.pick(al.restricted(side.source, used), again)))
    if not parts:
        return Array(np.zeros(shape), None, axes)
    return al.shaped(al.node(al.by_rows(parts)), shape, axes)


def conjuncts(test: s.Syntax) -> list[s.Syntax]:
    """Filters apply one after another, so `i > 0 and a[i-1] > 0` never reads a[-1]."""
    return test.operands if isinstance(test, s.Logic) and test.word == "and" else [test]
