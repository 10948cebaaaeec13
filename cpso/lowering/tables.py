"""A table as formulas see it: a set of rows, and an array over that set for each column."""

from functools import cached_property

import numpy as np

from cpso.formats.tables.delimited import read_text
from cpso.formats.tables.grid import Grid, TableError
from cpso.formats.tables.totals import without_totals
from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.labels import Count, Labels, normal
from cpso.model.values import Array
from cpso.schema import problem
from cpso.schema.errors import ExpressionError


def read_grid(given: problem.Table, most_cells: int) -> Grid:
    if given.file is not None:
        raise TableError(
            "The service opens no file. Send the file's text as 'csv' in place of 'file', "
            "as the command line and the Python client do for you.",
            "file",
        )
    for option in ("sheet", "encoding"):
        if getattr(given, option) is not None:
            raise TableError(f"'{option}' is for a 'file'. Remove it.", option)
    if given.rows is not None:
        grid = Grid.of_records(given.rows, given.decimal, most_cells)
        return grid if given.keep_totals else without_totals(grid)
    return read_text(given.csv or "", given, most_cells)


class Table:
    """The rows of a grid that are in use, and its columns as arrays."""

    def __init__(self, name: str, given: problem.Table, grid: Grid, skipped: Mask) -> None:
        """Raises TableError. `skipped` is marked further as formulas meet incomplete rows."""
        self.name, self.grid, self.skipped = name, grid, skipped
        self.may_skip = bool(given.skip_incomplete)
        self.names = {*grid.names, *grid.other_names}
        key = None if given.key is None else self._find_key(given.key)
        if key is not None and self.may_skip:
            skipped |= np.array([not cell for cell in grid.columns[key]])
        self.kept = np.flatnonzero(~skipped)
        if not self.kept.size:
            raise TableError("Every row is incomplete. Check the columns that the formulas use.")
        self.rows = Count(name, self.kept.size) if key is None else self._labels(key)
        self.members = Array(np.arange(self.kept.size)[None], words=self.rows)
        self._columns: dict[int, Array] = {}

    def _find_key(self, key: str) -> int:
        try:
            return self.grid.find(key)
        except TableError as error:
            raise TableError(str(error), "key") from None

    def _labels(self, key: int) -> Labels:
        first: dict[str, int] = {}
        for row in self.kept.tolist():
            word = normal(self.grid.columns[key][row])
            if not word or first.setdefault(word, row) != row:
                place = self.grid.place(row)
                what = (
                    f"'{word[:80]}' is in {self.grid.place(first[word])} and {place}"
                    if word
                    else f"The key is empty in {place}"
                )
                raise TableError(f"{what}. Give each row its own key, or remove 'key'.", "key")
        return Labels(self.name, list(first))

    def uses(self, column: int) -> bool:
        """Whether a formula has named it so far."""
        return column in self._columns

    def column(self, name: str, at: int) -> Array:
        try:
            k = self.grid.find(name)
        except TableError as error:
            raise ExpressionError(at, f"In the table '{self.name}': {error}") from None
        if k not in self._columns:
            numbers, axes = self.grid.numbers(k)[self.kept], (self.rows,)
            if np.isnan(numbers).any() or self.grid.has_identifiers(k):
                self._columns[k] = Array(self.members.cells, None, axes, _Cells(self, k, numbers))
            else:
                is_mask = all(c.lower() in ("true", "false") for c in self.grid.columns[k])
                self._columns[k] = Array(numbers[None], None, axes, is_mask=is_mask)
        return self._columns[k]


class _Cells(Labels):
    """A column with text or dates in it. They are labels, until a formula needs numbers."""

    def __init__(self, table: Table, column: int, numbers: Floats) -> None:
        cells = table.grid.columns[column]
        words = [cells[row] for row in table.kept.tolist()]
        super().__init__(f"{table.name}.{table.grid.names[column]}", words, is_set=False)
        self.table, self.column, self.numbers = table, column, numbers

    @cached_property
    def amounts(self) -> Floats:
        return self.table.grid.amounts(self.column)[self.table.kept]

    def as_numbers(self, codes: Ints) -> Floats:
        table, amounts = self.table, self.amounts[codes]
        if not np.isnan(amounts).any():
            return amounts
        missing = np.isnan(self.amounts)
        row = int(table.kept[codes[np.isnan(amounts)][0]])
        unsettled = table.kept[missing & table.grid.readings(self.column).differing[table.kept]]
        if unsettled.size or missing.all() or not table.may_skip:
            row = int(unsettled[0]) if unsettled.size else row
            fault = table.grid.fault(self.column, row, offer_to_skip=not table.may_skip)
            raise ValueError(f"In the table '{table.name}': {fault}")
        # The model is built again without these rows. Until then any number will do.
        table.skipped[table.kept[missing]] = True
        return np.where(np.isnan(amounts), self.amounts[~missing][0], amounts)
