"""The labels of a set, and data that is keyed by them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cpso.model.arrays import Floats, Ints
from cpso.model.dates import days_of
from cpso.schema.errors import did_you_mean

_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]{1,17})?")
_PADDED = re.compile(r"0[0-9]")
_LABELS_IN_A_MESSAGE = 8


def normal(word: str) -> str:
    """An accent may be stored with its letter or after it, and looks the same."""
    return unicodedata.normalize("NFC", word.strip())


class Labels:
    """Words in order. A set's are distinct, and those of a column or a list may repeat."""

    def __init__(self, name: str, words: Sequence[str], is_set: bool = True) -> None:
        self.name = name
        self.words = words
        self.is_set = is_set

    @cached_property
    def positions(self) -> dict[str, int]:
        return {normal(word): k for k, word in enumerate(self.words)}

    @cached_property
    def numbers(self) -> Floats:
        """NaN for a word that is no number. 007 is 7, unless 7 is there too."""

        def number(word: str) -> float:
            has_twin = _PADDED.match(word) and (word.lstrip("0") or "0") in self.positions
            return float(word) if _NUMBER.fullmatch(word) and not has_twin else np.nan

        return np.array([number(word) for word in self.words])

    @cached_property
    def has_numbers(self) -> bool:
        """If so, a number in an index is a label. If not, it is a position."""
        return not np.isnan(self.numbers).all()

    @cached_property
    def amounts(self) -> Floats:
        """What arithmetic takes each word for: its number, or among dates its day. Or NaN."""
        return self.numbers if self.has_numbers else days_of(self.words)

    @cached_property
    def _by_number(self) -> Ints:
        return np.argsort(self.numbers)

    def find(self, other: "Labels", codes: Ints) -> Ints:
        """The position here of each of the other's words at `codes`, or -1."""
        if other is self and self.is_set:
            return codes
        if codes.size > len(other.words):
            return self.find(other, np.arange(len(other.words)))[codes]
        known, words = self.positions, map(other.words.__getitem__, codes.ravel().tolist())
        found = [known.get(word) or known.get(normal(word), -1) for word in words]
        return np.array(found, dtype=np.intp).reshape(codes.shape)

    def find_numbers(self, numbers: Floats) -> Ints:
        """The position of the label that is each number, or -1."""
        order = self._by_number
        nearest = order[
            np.minimum(self.numbers.searchsorted(numbers, sorter=order), order.size - 1)
        ]
        return np.where(self.numbers[nearest] == numbers, nearest, -1)

    def as_numbers(self, codes: Ints) -> Floats:
        """Raises ValueError, with a message for the user, if one of these words is no number."""
        numbers = self.amounts[codes]
        if (missing := np.isnan(numbers)).any():
            word = self.words[codes[missing][0]]
            raise ValueError(
                f"'{word[:80]}' is a label, and a number is needed here. "
                "Use it as an index, as in cost[p], or compare it with == or !=."
            )
        return numbers

    def lacks(self, word: str) -> str:
        """Says that a word is not among these, and what is."""
        shown = ", ".join(self.words[:_LABELS_IN_A_MESSAGE])
        shown += ", …" * (len(self.words) > _LABELS_IN_A_MESSAGE)
        advice = did_you_mean(word, self.words) or f" It has {shown}."
        return f"'{word[:80]}' is not in '{self.name}'.{advice}"


class Count(Labels):
    """The rows of a table without a key: 0, 1, 2, …, which are positions and key nothing."""

    def __init__(self, name: str, size: int) -> None:
        super().__init__(name, list(map(str, range(size))))
        self.numbers = np.arange(size, dtype=float)


Axes = tuple[Labels | None, ...]
"""For each dimension of an array, the set that it runs over, if any."""


def keys_of(labels: Labels | None) -> Labels | None:
    return None if isinstance(labels, Count) else labels


def index_text(index: Sequence[Any], axes: Axes) -> str:
    """As in `[3,7]` or `[Lyon,north]`. Empty for a scalar."""
    words = [
        labels.words[int(k)] if labels else f"{k:.16g}"
        for k, labels in zip(index, axes, strict=True)
    ]
    return f"[{','.join(words)}]" if words else ""


def keyed(nested: Any, axes: Axes) -> Any:
    """Nested lists, with each labelled dimension as an object."""
    if not any(map(keys_of, axes)):
        return nested
    rows = [keyed(row, axes[1:]) for row in nested] if len(axes) > 1 else nested
    labels = keys_of(axes[0])
    return dict(zip(labels.words, rows, strict=True)) if labels else rows


def in_order(given: Any, shape: tuple[int, ...], axes: Axes, *, loose: bool = False) -> Floats:
    """The array that `keyed` would write like this, with NaN for null. Raises ValueError.

    A number stands for all that lies below it. If `loose`, a label may be left out.
    """
    if isinstance(given, Mapping):
        if not axes or (labels := axes[0]) is None:
            raise ValueError('has labels where no set is declared. Name the sets with "over".')
        rows: list[Any] = [None] * shape[0]
        unseen = set(range(shape[0]))
        for word, row in given.items():
            if (position := labels.positions.get(normal(word))) is None:
                raise ValueError(f"has an unknown label. {labels.lacks(word)}")
            rows[position] = row
            unseen.discard(position)
        if unseen and not loose:
            word = labels.words[min(unseen)]
            raise ValueError(f"lacks '{word}'. Give a value for each label of '{labels.name}'.")
        given = rows
    has_rows = any(axes) and isinstance(given, list) and len(given) == shape[0]
    if has_rows and (len(shape) > 1 or any(isinstance(row, Mapping | list) for row in given)):
        return np.array([in_order(row, shape[1:], axes[1:], loose=loose) for row in given])
    try:
        values = np.array(given, dtype=float)
    except TypeError:
        raise ValueError('has labels where none belong. Check "over", and the nesting.') from None
    if values.shape not in ((), shape):
        advice = f"an array of shape {list(shape)}" if shape else 'declare a "shape"'
        raise ValueError(f"has shape {list(values.shape)}. Give a number, or {advice}.")
    return values if values.shape == shape else np.full(shape, values)
