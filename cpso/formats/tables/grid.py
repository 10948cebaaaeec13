"""A table's cells by column, however it was given."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpso.formats.tables.numerals import MARKS, Mark, Readings, read_column
from cpso.schema.errors import did_you_mean

_NAMES_IN_A_MESSAGE = 12
# A leading zero or 16 digits: an identifier, which a number would not keep.
_IDENTIFIER = re.compile(r"^(?:0[0-9]+|[0-9]{16,})$", re.MULTILINE)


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

    def place(self, row: int) -> str:
        return f"{'row' if self.header is None else 'line'} {self.lines[row]}"

    def find(self, name: str) -> int:
        """The column of this name; or the only one that differs just in case and punctuation."""
        found = self._by_name.get(tidy_name(name)) or self._by_letters.get(_letters(name), [])
        if len(found) == 1:
            return found[0]
        if found:
            raise TableError(f"Several columns are called '{name[:80]}'. Rename all but one.")
        shown = ", ".join(f"'{known[:40]}'" for known in self.names[:_NAMES_IN_A_MESSAGE])
        advice = f" It has {shown}{', …' * (len(self.names) > _NAMES_IN_A_MESSAGE)}."
        if self.header:
            advice += f' These are on line {self.header}; for another line, give it as "header".'
        elif self.header == 0:
            advice += " No line of names was found: add one, or use these."
        close = did_you_mean(name, self.names)
        raise TableError(f"There is no column '{name[:80]}'.{close or advice}")

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return _grouped(self.names)

    @cached_property
    def _by_letters(self) -> dict[str, list[int]]:
        return _grouped([_letters(name) for name in self.names])

    def readings(self, column: int) -> Readings:
        if column not in self._readings:
            self._readings[column] = read_column(self.columns[column])
        return self._readings[column]

    def has_identifiers(self, column: int) -> bool:
        return _IDENTIFIER.search("\n".join(self.columns[column])) is not None

    def numbers(self, column: int) -> NDArray[np.float64]:
        """NaN where a cell is no number, or could be two."""
        readings = self.readings(column)
        mark = self.decimal or _majority([readings])
        if mark or not readings.differing.any():
            return readings.under[mark or "."]
        if self.mark:
            return readings.under[self.mark]
        cell = self.columns[column][int(np.argmax(readings.differing))]
        if self.delimiter == ";" or any("," in cell for cell in self.columns[column]):
            return np.where(readings.differing, np.nan, readings.under["."])
        note = f'Numbers like {cell} are read as decimals. For thousands, give "decimal": ",".'
        if self.delimiter != "," and note not in self.notes:
            self.notes.append(note)
        return readings.under["."]

    @cached_property
    def mark(self) -> Mark | None:
        """The decimal mark that was given, or that the columns of numbers show."""
        columns = map(self.readings, range(len(self.names)))
        return self.decimal or _majority(
            [c for c in columns if np.isnan(np.fmax(*c.under.values())).mean() <= 0.5]
        )

    def fault(self, column: int, row: int) -> str:
        """Why a cell has no number, and what to do."""
        cell = self.columns[column][row]
        where = f"The cell in {self.place(row)}, column '{self.names[column][:40]}',"
        if self.readings(column).differing[row]:
            small, large = sorted((r[row] for r in self.readings(column).under.values()), key=abs)
            return (
                f"{where} has two readings: {cell} may be {small:.10g} or {large:.10g}. "
                'Give the table its decimal mark: "decimal": "." or ",".'
            )
        what = f"is '{cell[:40]}', which is not a number" if cell else "is empty"
        return f'{where} {what}. Correct it, or give the table "skip_incomplete": true.'


def _majority(columns: list[Readings]) -> Mark | None:
    point, comma = (sum(column.votes(mark) for column in columns) for mark in MARKS)
    return None if not (point or comma) else "." if point >= comma else ","


def tidy_name(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "_", tidy_name(name).casefold()).strip("_")


def _grouped(names: list[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        groups.setdefault(name, []).append(k)
    return groups
