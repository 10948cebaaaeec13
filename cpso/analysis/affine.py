"""A vector of affine functions, as coordinates. Lighter than SciPy's matrices on small models."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.intervals import Interval
from cpso.tolerances import EPSILON

_LONG_ROWS = 50  # entries, from which adding up stretches is quicker than counting into bins
_FOLDED = 8  # roundings that a coefficient may have had when constants were multiplied out
_NONE = np.zeros(0, dtype=np.intp)


@dataclass(eq=False)
class Affine:
    """Row r is `offset[r]`, plus each of its `values` times the unknown in `columns`."""

    rows: Ints
    columns: Ints
    values: Floats
    offset: Floats

    @staticmethod
    def constant(offset: Floats) -> "Affine":
        return Affine(_NONE, _NONE, np.zeros(0), offset)

    @staticmethod
    def unknowns(columns: Ints) -> "Affine":
        return Affine(
            np.arange(columns.size), columns, np.ones(columns.size), np.zeros(columns.size)
        )

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        if len(parts) == 1:
            return parts[0]
        rows, first = [], 0
        for part in parts:
            rows.append(part.rows + first)
            first += part.size
        return Affine(
            np.concatenate(rows),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    @property
    def size(self) -> int:
        return self.offset.size

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.rows, minlength=self.size)

    @cached_property
    def starts(self) -> Ints:
        """Where each row's entries begin, once they are sorted by row."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def rounding(self) -> Floats:
        """For each row, the share of its terms by which its computed value may be wrong."""
        is_copy = (self.counts == 1) & (self.offset == 0) & (self.total(np.abs(self.values)) == 1)
        return np.where(is_copy, 0.0, EPSILON * (self.counts + _FOLDED))

    @cached_property
    def _added(self) -> tuple[Floats, Mask]:
        """The size of each constant that is added to something, and the rows that are rounded."""
        return np.abs(self.offset) * (self.counts > 0), self.rounding > 0

    def error(self, terms: Floats) -> Floats:
        """How far rounding may move each row's sum of these terms and its constant."""
        constants, is_rounded = self._added
        return np.where(is_rounded, self.rounding * (self.total(np.abs(terms)) + constants), 0.0)

    @cached_property
    def _is_sorted(self) -> bool:
        return bool((self.rows[1:] >= self.rows[:-1]).all())

    def times(self, factor: Floats) -> "Affine":
        spread = factor if factor.size == 1 else factor[self.rows]
        return Affine(self.rows, self.columns, self.values * spread, self.offset * factor)

    def plus(self, other: "Affine") -> "Affine":
        if not other.rows.size:
            return Affine(self.rows, self.columns, self.values, self.offset + other.offset)
        return Affine(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.values, other.values]),
            self.offset + other.offset,
        )

    def select(self, positions: Ints) -> "Affine":
        counts = self.counts[positions]
        if positions.size > 1 and self._is_sorted and (np.diff(positions) == 1).all():
            span = slice(self.starts[positions[0]], self.starts[positions[-1]] + counts[-1])
            rows = self.rows[span] - positions[0]
            return Affine(rows, self.columns[span], self.values[span], self.offset[positions])
        rows = np.repeat(np.arange(positions.size), counts)
        places = np.arange(rows.size) + (self.starts[positions] - np.cumsum(counts) + counts)[rows]
        entries = places if self._is_sorted else self.rows.argsort(kind="stable")[places]
        return Affine(rows, self.columns[entries], self.values[entries], self.offset[positions])

    def repeated(self, count: int) -> "Affine":
        """Its only row, so many times."""
        rows, entries = np.divmod(np.arange(count * self.rows.size), max(self.rows.size, 1))
        return Affine(rows, self.columns[entries], self.values[entries], self.offset.repeat(count))

    def where(self, kept: Mask) -> "Affine":
        """With only these entries."""
        if kept.all():
            return self
        return Affine(self.rows[kept], self.columns[kept], self.values[kept], self.offset)

    def summed(self, lengths: Ints) -> "Affine":
        """The sum of each run of so many rows."""
        run = np.repeat(np.arange(lengths.size), lengths)
        offset = np.bincount(run, self.offset).astype(float)
        return Affine(run[self.rows], self.columns, self.values, offset)

    def premultiplied(self, matrix: Any) -> "Affine":
        offset = matrix @ self.offset
        if self.rows.size == self.size and (self.rows == np.arange(self.size)).all():
            if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > matrix.size / 2:
                rows, height = np.repeat(np.arange(len(matrix)), self.size), len(matrix)
                return Affine(
                    rows, np.tile(self.columns, height), (matrix * self.values).ravel(), offset
                )
            entries = coo_array(matrix)
            columns, values = self.columns[entries.col], self.values[entries.col] * entries.data
            return Affine(entries.row.astype(np.intp), columns, values, offset)
        product = (csr_array(matrix) @ self.matrix(self.columns.max(initial=0) + 1)).tocoo()
        return Affine(
            product.row.astype(np.intp), product.col.astype(np.intp), product.data, offset
        )

    def merged(self) -> "Affine":
        """With one entry for each place, sorted by row and column. Zeros stay."""
        keys = self.rows * (self.columns.max(initial=0) + 1) + self.columns
        if (keys[1:] > keys[:-1]).all():
            return self
        order = keys.argsort(kind="stable")
        keys = keys[order]
        first = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        values = np.add.reduceat(self.values[order], first)
        return Affine(self.rows[order[first]], self.columns[order[first]], values, self.offset)

    def matrix(self, width: int) -> csr_array:
        keys, shape = self.rows * width + self.columns, (self.size, width)
        if (keys[1:] > keys[:-1]).all():  # so SciPy need not sort them, which is slow
            ends = np.append(self.starts, keys.size)
            return csr_array((self.values, self.columns, ends), shape=shape, copy=True)
        return csr_array((self.values, (self.rows, self.columns)), shape=shape)

    def total(self, terms: Floats | Mask) -> Floats:
        """The sum over each row of something given for each entry."""
        if self.rows.size > _LONG_ROWS * self.size and self._is_sorted and self.counts.all():
            return np.add.reduceat(terms, self.starts, dtype=float)
        return np.bincount(self.rows, terms, self.size).astype(float, copy=False)

    def any(self, flags: Mask) -> Mask:
        return np.bincount(self.rows[flags], minlength=self.size) > 0

    def at(self, z: Floats) -> Floats:
        return self.offset + self.total(self.values * z[self.columns])

    def magnitude(self, z: Floats) -> Floats:
        """The sum of the absolute values of each row's terms."""
        return np.abs(self.offset) + self.total(np.abs(self.values * z[self.columns]))

    def term_ranges(self, lower: Floats, upper: Floats) -> Interval:
        """Of each entry. None may be zero."""
        first, second = self.values * lower[self.columns], self.values * upper[self.columns]
        return np.minimum(first, second), np.maximum(first, second)
