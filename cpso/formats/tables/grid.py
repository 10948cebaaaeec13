"""A table's cells by column, however it was given."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from cpso.formats.tables.failed_cells import is_error, is_formula
from cpso.formats.tables.numerals import (
    MARKS,
    Mark,
    Readings,
    is_number,
    looks_like_thousands,
    marks_shown,
    read_column,
)
from cpso.model.arrays import Floats
from cpso.model.dates import days_of, is_date
from cpso.schema.errors import did_you_mean

_NAMES_IN_A_MESSAGE = 12
_SAMPLE_ROWS = 15
# A leading zero or 16 digits: an identifier, which a number would not keep.
_IDENTIFIER = re.compile(r"^(?:0[0-9]+|[0-9]{16,})$", re.MULTILINE)
_LOCAL_DATE = re.compile(
    r"(?:[0-9]{1,2}[-/. ]{1,2}(?:[0-9]{1,2}|[^\W\d]{3,9})|[^\W\d]{3,9}\.? [0-9]{1,2})"
    r"[-/., ]{1,2}(?:[0-9]{2}){1,2}(?: [0-9: APMapm]{4,11})?"
)
_WITH_A_UNIT = re.compile(r"[-+]?[0-9][0-9.,]{0,20} ?[^\W\d][\w/°²³]{0,8}")


class TableError(ValueError):
    """Its text is for the user. `option` is the field of the table that it is about."""

    def __init__(self, detail: str, option: str | None = None) -> None:
        super().__init__(detail)
        self.option = option


def require_size(rows: int, columns: int, most_cells: int) -> None:
    if rows * columns > most_cells:
        raise TableError(
            f"With {rows:,} rows and {columns:,} columns, the tables pass the limit of "
            f"{most_cells:,} cells. Remove the rows and columns that no formula uses."
        )


def cell_text(value: Any, decimal: str | None = None) -> str:
    """A typed cell as a spreadsheet would write it to a file."""
    if isinstance(value, float):
        text = "" if value != value else repr(value).removesuffix(".0")
        return text.replace(".", ",") if decimal == "," else text
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, timedelta):
        return cell_text(value / timedelta(days=1), decimal)
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)


@dataclass
class Grid:
    """The text of each cell, and how to read the columns as numbers."""

    names: list[str]
    columns: Sequence[Sequence[str]]
    lines: list[int]
    """Where each row stands: its line in the text, or its number among the records."""
    header: int | None = None
    """The line of the names, or 0 if there is none. None for records."""
    delimiter: str = ","
    decimal: Mark | None = None
    notes: list[str] = field(default_factory=list)
    """What the reader should check."""
    other_names: dict[str, int] = field(default_factory=dict)
    """The further names that a header of several lines gives to just one column."""
    _readings: dict[int, Readings] = field(default_factory=dict)

    @classmethod
    def of_records(
        cls, records: Sequence[Mapping[str, Any]], decimal: Mark | None, most_cells: int
    ) -> "Grid":
        names = list(dict.fromkeys(name for record in records for name in record))
        require_size(len(records), len(names), most_cells)
        columns = [[cell_text(r.get(name), decimal).strip() for r in records] for name in names]
        names = [tidy_name(name) for name in names]
        return cls(names, columns, list(range(1, len(records) + 1)), decimal=decimal)

    def without(self, rows: Collection[int]) -> "Grid":
        if not rows:
            return self
        kept = [row for row in range(len(self.lines)) if row not in rows]
        columns = [[cells[row] for row in kept] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept], _readings={})

    def place(self, row: int) -> str:
        return f"{'row' if self.header is None else 'line'} {self.lines[row]}"

    def listed_names(self) -> str:
        shown = ", ".join(f"'{name[:40]}'" for name in self.names[:_NAMES_IN_A_MESSAGE])
        return shown + ", …" * (len(self.names) > _NAMES_IN_A_MESSAGE)

    def find(self, name: str) -> int:
        """The column of this name; or the only one that differs just in case and punctuation."""
        found = self._by_name.get(tidy_name(name)) or self._by_letters.get(_letters(name), [])
        if len(found) == 1:
            return found[0]
        if found:
            raise TableError(f"Several columns are called '{name[:80]}'. Rename all but one.")
        advice = f" It has {self.listed_names()}."
        if self.header:
            advice += f' These are on line {self.header}; for another line, give it as "header".'
        elif self.header == 0:
            advice += " No line of names was found: add one, or use these."
        close = did_you_mean(name, self.names)
        raise TableError(f"There is no column '{name[:80]}'.{close or advice}")

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return {name: [k] for name, k in self.other_names.items()} | _grouped(self.names)

    @cached_property
    def _by_letters(self) -> dict[str, list[int]]:
        others = {_letters(name): [k] for name, k in self.other_names.items()}
        return others | _grouped([_letters(name) for name in self.names])

    def readings(self, column: int) -> Readings:
        if column not in self._readings:
            self._readings[column] = read_column(self.columns[column])
        return self._readings[column]

    def has_identifiers(self, column: int) -> bool:
        return _IDENTIFIER.search("\n".join(self.columns[column])) is not None

    def numbers(self, column: int) -> Floats:
        """NaN where a cell is no number, or could be two. What had to be assumed is noted."""
        numbers, note = self._read(column)
        if note and note not in self.notes:
            self.notes.append(note)
        return numbers

    def likeliest_numbers(self, column: int) -> Floats:
        """As `numbers`, for a column that no formula may use: so without a note."""
        return self._read(column)[0]

    def amounts(self, column: int) -> Floats:
        """What arithmetic takes each cell for: its number, or in a column of dates its day."""
        return days_of(self.columns[column]) if self.has_dates(column) else self.numbers(column)

    def has_amounts(self, column: int) -> bool:
        """Whether it is a column of numbers or of dates, to judge by a few of its cells."""
        cells = self.columns[column]
        sample = [cell for cell in cells[:: max(len(cells) // _SAMPLE_ROWS, 1)] if cell]
        return 2 * sum(is_number(cell) or is_date(cell) for cell in sample) > len(sample)

    def has_dates(self, column: int) -> bool:
        """Among numbers, a date is likelier a number that a spreadsheet took for one."""
        has_numbers = not np.isnan(self.readings(column).either).all()
        return not has_numbers and any(map(is_date, self.columns[column]))

    def _read(self, column: int) -> tuple[Floats, str | None]:
        readings, cells = self.readings(column), self.columns[column]
        if self.decimal:
            return readings.under[self.decimal], None
        name, marks = self.names[column][:40], marks_shown([readings])
        if len(marks) == 1:
            return readings.under[marks[0]], None
        certain = np.where(readings.differing, np.nan, readings.either)
        if marks:
            point, comma = (cells[int(np.argmax(readings.only(mark)))] for mark in MARKS)
            return certain, (
                f"The column '{name}' has decimal points, as in {point}, and decimal commas, as "
                f"in {comma}. Each number is read by its own mark."
            )
        if not readings.differing.any():
            return certain, None
        # Each cell with a mark is like 1.200, so the other columns have to tell.
        if len(self._marks) == 1:
            return readings.under[self._marks[0]], None
        cell = cells[int(np.argmax(readings.differing))]
        has_commas = any("," in cell for cell in cells)
        like_thousands = looks_like_thousands(cells, readings)
        if self._marks and like_thousands:
            return readings.under["." if has_commas else ","], (
                f"Numbers like {cell} in the column '{name}' are read as thousands. For decimals, "
                "write them with fewer or more than three digits after the mark."
            )
        if self._marks or self.delimiter == ";" or has_commas:
            return certain, None
        note = f'Numbers like {cell} are read as decimals. For thousands, give "decimal": ",".'
        return readings.under["."], note if self.delimiter != "," or like_thousands else None

    @cached_property
    def _marks(self) -> list[Mark]:
        """The decimal marks that the columns of numbers show, with the commoner first."""
        columns = map(self.readings, range(len(self.names)))
        return marks_shown([c for c in columns if np.isnan(c.either).mean() <= 0.5])

    @property
    def mark(self) -> Mark:
        """The decimal mark that was given, or that most numbers have."""
        return self.decimal or next(iter(self._marks), ".")

    def fault(self, column: int, row: int, *, offer_to_skip: bool = True) -> str:
        """Why a cell has no number, and what to do."""
        cell = self.columns[column][row]
        where = f"The cell in {self.place(row)}, column '{self.names[column][:40]}',"
        if self.readings(column).differing[row]:
            small, large = sorted((r[row] for r in self.readings(column).under.values()), key=abs)
            return (
                f"{where} has two readings: {cell} may be {small:.10g} or {large:.10g}. "
                'Give the table its decimal mark: "decimal": "." or ",".'
            )
        lacking, count = int(np.isnan(self.amounts(column)).sum()), len(self.lines)
        what, advice = self._diagnosis(column, cell, others_have=lacking < count)
        if offer_to_skip and lacking < count and not is_formula(cell):
            advice += (
                f', or give the table "skip_incomplete": true, which leaves out {lacking:,} of its '
                f"{count:,} rows"
            )
        return f"{where} {what}. {advice}."

    def _diagnosis(self, column: int, cell: str, others_have: bool) -> tuple[str, str]:
        """What a cell holds in place of a number, and the remedy."""
        quoted = f"'{cell[:40]}'"
        if is_error(cell):
            return f"holds the error {cell}", "Correct its formula in the spreadsheet"
        if is_formula(cell):
            return (
                f"is the formula {quoted}, which has no saved value",
                "Open the file in a spreadsheet and save it, so that its formulas are calculated",
            )
        if _LOCAL_DATE.fullmatch(cell):
            return (
                f"is {quoted}, and only dates in ISO form count as days",
                "Write them with the year first, as in 2025-01-31",
            )
        if is_date(cell):
            return f"is the date {cell}, among numbers", "Type the number again"
        if _WITH_A_UNIT.fullmatch(cell) and not self.has_dates(column):
            return f"is {quoted}, which is not a number", "Keep units in the column's name only"
        wanted = "date" if self.has_dates(column) else "number"
        what = f"is {quoted}, which is not a {wanted}" if cell else "is empty"
        return (
            what,
            "Correct it" if others_have else "No cell of it has a number: use another column",
        )


def tidy_name(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "_", tidy_name(name).casefold()).strip("_")


def _grouped(names: list[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        groups.setdefault(name, []).append(k)
    return groups
