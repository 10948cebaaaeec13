"""Indexing as NumPy does it, by position, slice, mask or label, and lookups by a variable."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cpso.language import syntax as s
from cpso.lowering.algebra import Algebra, Misuse, first_row, uniform
from cpso.lowering.facts import is_whole
from cpso.lowering.reductions import total
from cpso.lowering.shapes import with_axis
from cpso.model.arrays import Ints
from cpso.model.labels import Axes, Labels, index_text, keys_of
from cpso.model.scope import Scope
from cpso.model.values import Array, Cells, Value, shape_of

Lower = Callable[[s.Syntax, Scope], Value]


@dataclass(slots=True)
class _Index:
    """What selects along one dimension; or, with no positions, a new dimension of length 1."""

    positions: Array | None
    is_slice: bool


def is_new_axis(part: s.Syntax) -> bool:
    return isinstance(part, s.Name) and part.text == ("newaxis" if part.builtin else "None")


def _is_ellipsis(part: s.Syntax) -> bool:
    return isinstance(part, s.Name) and part.text == "..."


def _is_value(part: s.Syntax) -> bool:
    return not (isinstance(part, s.Slice) or is_new_axis(part) or _is_ellipsis(part))


def _is_written_out(part: s.Syntax) -> bool:
    """A negative index that is computed is usually one that slipped, as x[i-1] at i = 0."""
    if isinstance(part, s.Listing):
        return all(map(_is_written_out, part.items))
    return isinstance(part.operand if isinstance(part, s.Negation) else part, s.Number)


class Subscript:
    """The indexing of one array, in one scope."""

    def __init__(self, al: Algebra, lower: Lower, scope: Scope, name: str | None) -> None:
        self.al, self.lower, self.scope, self.name = al, lower, scope, name
        self.title = f"'{name}'" if name else "this value"

    def select(self, base: Value, brackets: Sequence[Sequence[s.Syntax]]) -> Value:
        given: list[tuple[s.Syntax, Value | None]] = []
        for k, parts in enumerate(brackets):
            given += [(part, self._value(part)) for part in parts]
            # x[i][j] is read as x[i, j], or each combination would hold a whole row.
            # After a slice, NumPy places the dimensions of an index array otherwise.
            is_plain = all(value is not None and not shape_of(value) for _, value in given)
            following = brackets[k + 1] if k + 1 < len(brackets) else []
            if not (is_plain and following and all(map(_is_value, following[:-1]))):
                base, given = self._gather(self.al.array(base), given), []
        return base

    def _value(self, part: s.Syntax) -> Value | None:
        return self.lower(part, self.scope) if _is_value(part) else None

    def _gather(self, base: Array, given: list[tuple[s.Syntax, Value | None]]) -> Value:
        indices = self._indices(base, given)
        arrays, shape, axes = self._lay_out(indices)
        shape = (max(shape[0], base.rows), *shape[1:])
        self.al.make_room(shape)
        rows = np.arange(base.rows).reshape(-1, *(1,) * len(axes))
        if any(array.source for array in arrays):
            return self._look_up(base, [Array(rows), *arrays], shape, axes)
        places = np.broadcast_arrays(rows, *(array.cells for array in arrays))
        cells = base.cells[tuple(places)].reshape(shape)
        if base.has_gaps and (gaps := cells < 0).any():
            index = index_text(
                [place[gaps.reshape(place.shape)][0] for place in places[1:]], base.axes
            )
            advice = ". Define that element too, or leave it out with a slice or a filter."
            raise Misuse(f"{self.title} has no element {index}", advice, first_row(gaps))
        return self.al.simplest(base.arranged(cells, axes))

    def _indices(self, base: Array, given: list[tuple[s.Syntax, Value | None]]) -> list[_Index]:
        def width(part: s.Syntax, value: Value | None) -> int:
            if isinstance(value, Array) and value.is_mask:
                return value.ndim
            return not (is_new_axis(part) or _is_ellipsis(part))

        spare = base.ndim - sum(width(*entry) for entry in given)
        if not base.ndim and spare:
            raise Misuse(f"{self.title} is not an array. Remove the index.")
        if spare < 0:
            example = f"{self.name or 'x'}[{', '.join('ijklmnpq'[: base.ndim])}]"
            raise Misuse(
                f"{self.title} has shape {list(base.shape)}. Give at most one index for each "
                f"dimension, as in {example}."
            )
        indices, axis = list[_Index](), 0
        for part, value in [*given, (s.Name(0, "..."), None)]:
            try:
                if _is_ellipsis(part):
                    everything = s.Slice(part.at, [None] * 3)
                    indices += [self._slice(everything, base, axis + k) for k in range(spare)]
                    axis, spare = axis + spare, 0
                elif isinstance(part, s.Slice):
                    indices.append(self._slice(part, base, axis))
                elif value is None:
                    indices.append(_Index(None, True))
                elif isinstance(value, Array) and value.is_mask:
                    indices += self._mask(value, base, axis)
                else:
                    indices.append(_Index(self._positions(part, value, base, axis), False))
            except Misuse as misuse:
                raise misuse.at(part.at, self.scope) from None
            axis += width(part, value)
        return indices

    def _lay_out(self, indices: list[_Index]) -> tuple[list[Array], tuple[int, ...], Axes]:
        """The positions along each dimension, shaped so that they broadcast to the result."""
        places = [k for k, index in enumerate(indices) if not index.is_slice]
        picks = [index.positions for index in indices if index.positions and not index.is_slice]
        picks, common, common_axes = self.al.aligned(picks) if picks else ([], (1,), ())
        # As in NumPy, picks that stand apart put their dimensions first.
        before = places[0] if places and places[-1] - places[0] == len(places) - 1 else 0
        slices = [index.positions for index in indices if index.is_slice]
        lengths = [part.shape[0] if part else 1 for part in slices]
        labels = [part.axes[0] if part else None for part in slices]
        shape = (*lengths[:before], *common[1:], *lengths[before:])
        self.al.make_room((1,) * (len(shape) + 1))
        arrays, slot, remaining = [], 0, iter(picks)
        for index in indices:
            array = index.positions if index.is_slice else next(remaining)
            first = slot + len(common_axes) * (slot >= before) if index.is_slice else before
            slot += index.is_slice
            if array:
                padding = (1,) * (len(shape) - first - array.ndim)
                cells = array.cells.reshape(array.rows, *(1,) * first, *array.shape, *padding)
                arrays.append(array.arranged(cells))
        rows = max((array.rows for array in arrays), default=1)
        return arrays, (rows, *shape), (*labels[:before], *common_axes, *labels[before:])

    def _slice(self, part: s.Slice, base: Array, axis: int) -> _Index:
        length = base.shape[axis]
        start, stop, step = (self.lower(k, self.scope) if k else None for k in part.limits)
        stride = 1 if step is None else self.al.option(step, "The step of a slice")
        if not stride:
            raise Misuse("The step of a slice cannot be 0.")
        low, high = (0, length) if stride > 0 else (-1, length - 1)
        ends, defaults = [], (low, high) if stride > 0 else (high, low)
        for written, value, default in zip(part.limits, (start, stop), defaults, strict=False):
            if written is None or value is None:
                ends.append(np.array([default]))
                continue
            end = self._limit(value, base, axis)
            if (end < 0).any() and not isinstance(written, s.Negation):
                advice = ". Only a limit written with a minus, as in x[:-1], counts from the end."
                raise Misuse(f"This slice has the limit {end.min()}", advice, first_row(end < 0))
            ends.append(np.clip(np.where(end < 0, end + length, end), low, high))
        count = int(uniform(np.maximum(-((ends[0] - ends[1]) // stride), 0)))
        self.al.spend(len(ends[0]) * count * (len(ends[0]) > 1))
        labels = base.axes[axis] if count == length and stride > 0 else None
        return _Index(Array(ends[0][:, None] + stride * np.arange(count), None, (labels,)), True)

    def _limit(self, value: Value, base: Array, axis: int) -> Ints:
        array = self.al.array(value)
        if array.ndim:
            raise Misuse("A limit of a slice must be one number, not an array.")
        if array.words and (keys_of(base.axes[axis]) or not array.words.has_numbers):
            return self._by_label(array, array.words, base, axis)
        return self.al.whole(value, "A limit of a slice")

    def _mask(self, mask: Array, base: Array, axis: int) -> list[_Index]:
        if mask.source is not None:
            raise Misuse("A mask cannot depend on a variable. Use where(condition, a, 0).")
        if mask.shape != (wanted := base.shape[axis : axis + mask.ndim]) or not mask.ndim:
            raise Misuse(
                f"The mask has shape {list(mask.shape)}, and {self.title} has {list(wanted)} "
                "there. Compare an array of that shape."
            )
        for k in range(mask.ndim):
            mask = self.al.ordered_like(mask, k, base.axes[axis + k])
        self.al.spend(mask.cells.size)
        count = int(uniform(np.count_nonzero(mask.cells.reshape(mask.rows, -1), axis=1)))
        found = np.nonzero(mask.cells)[1:]
        return [_Index(Array(places.reshape(mask.rows, count)), False) for places in found]

    def _positions(self, part: s.Syntax, value: Value, base: Array, axis: int) -> Array:
        index, length, labels = self.al.array(value), base.shape[axis], keys_of(base.axes[axis])
        if index.source is not None:
            self._require_inside(index, length, labels)
            return index
        if index.words:
            is_all = index.words.is_set and index.shape == (len(index.words.words),)
            is_all = is_all and bool((index.cells == np.arange(index.shape[0])).all())
            axes = (index.words,) if is_all else index.axes
            return Array(self._by_label(index, index.words, base, axis), None, axes)
        from_end = _is_written_out(part) and bool((index.cells < 0).any())
        if labels and labels.has_numbers and not (from_end and not (labels.numbers < 0).any()):
            found = labels.find_numbers(index.cells)
            if (found < 0).any():
                raise self._unknown(labels, f"{index.cells[found < 0][0]:.16g}", found)
            return Array(found, None, index.axes)
        return Array(self._by_number(index, length, from_end), None, index.axes)

    def _by_number(self, index: Array, length: int, from_end: bool = False) -> Ints:
        places = self.al.whole(index, "An index")
        if (outside := (places < -length * from_end) | (places >= length)).any():
            advice = f". Keep it from 0 to {length - 1}."
            if places[outside][0] < 0 and not from_end:
                advice += " Only an index that is written out, as in x[-1], counts from the end."
            what = f"Index {places[outside][0]} is outside {self.title}"
            raise Misuse(what, advice, first_row(outside))
        return places % length if from_end else places

    def _by_label(self, index: Array, words: Labels, base: Array, axis: int) -> Ints:
        length = base.shape[axis]
        if labels := keys_of(base.axes[axis]):
            found = labels.find(words, index.cells)
            if (found < 0).any():
                raise self._unknown(labels, words.words[index.cells[found < 0][0]], found)
            return found
        if keys_of(words) and words.is_set and len(words.words) == length:
            # A plain list is in the order of the set, unless the labels could be positions too.
            could_be_positions = (words.numbers >= 0) & (words.numbers < length)
            if not could_be_positions.any():
                return index.cells
            if (words.numbers != np.arange(length)).any():
                raise Misuse(
                    f"{self.title} has no labels, so a number of '{words.name}' could be a label "
                    f'or a position in it. Key it by label, or declare it "over" the set.'
                )
        if not words.has_numbers:
            raise Misuse(
                f"{self.title} has {length} elements there and no labels, so a label of "
                f"'{words.name}' picks none. Key it by label, or declare it \"over\" a set."
            )
        return self._by_number(index, length)

    def _unknown(self, labels: Labels, word: str, found: Cells) -> Misuse:
        what = f"This indexes {self.title} with an unknown label"
        return Misuse(what, f". {labels.lacks(word)}", first_row(found < 0))

    def _require_inside(self, index: Array, length: int, labels: Labels | None) -> None:
        if labels and labels.has_numbers:
            raise Misuse(f"A variable picks by position, and {self.title} has numbers as labels.")
        node = self.al.node(index)
        if not self.al.facts.whole(node).all():
            raise Misuse(
                "An index cannot depend on a variable that is not whole. "
                'Give it "type": "integer", or use interp(x, xs, ys).'
            )
        lower, upper = self.al.facts.bounds(node)
        low, high = np.ceil(lower.min()), np.floor(upper.max())
        if low < 0 or high >= length:
            raise Misuse(
                f"This index can run from {low:g} to {high:g}, which leaves {self.title}. "
                f"Bound its variables so that it stays from 0 to {length - 1}."
            )

    def _look_up(
        self, base: Array, indices: list[Array], shape: tuple[int, ...], axes: Axes
    ) -> Value:
        al = self.al
        if base.has_gaps:
            raise Misuse(f"{self.title} lacks some elements, so a variable cannot index it.")
        if not math.prod(shape):
            return Array(np.zeros(shape), None, axes)
        # The dimensions that variables pick in go last, so that their choices lie side by side.
        order = sorted(range(len(indices)), key=lambda k: indices[k].source is not None)
        table = al.numeric(base.arranged(base.cells.transpose(order)))
        al.spend(table.cells.size)
        fixed, chosen, stride, choices = np.zeros(shape), list[Value](), 1, 1
        for k in reversed(order):
            if indices[k].source is None:
                fixed += stride * indices[k].cells
            else:
                chosen.append(al.apply("mul", al.simplest(indices[k]), al.number(stride)))
                choices *= base.cells.shape[k]
            stride *= base.cells.shape[k]
        place = chosen[0]
        for term in chosen[1:]:
            place = al.apply("add", place, term)
        entries = table.cells.ravel()
        if table.source is not None:
            al.make_room((*shape, choices))
            candidates = table.arranged(
                entries[fixed.astype(np.intp)[..., None] + np.arange(choices)], (*axes, None)
            )
            asked = with_axis(al.array(place), len(axes))
            every = Array(np.arange(float(choices))[None])
            terms = al.apply("if_eq", asked, every, candidates, al.number(0))
            return total(al, terms, al.number(-1))
        if fixed.any():
            place = al.apply("add", place, al.simplest(Array(fixed)))
        knots = np.arange(float(entries.size))
        node = al.graph.interp(al.node(place, shape), knots, al.finite(entries[None])[0])
        if is_whole(entries).all():
            al.facts.declare_whole(node)
        return al.shaped(node, shape, axes)
