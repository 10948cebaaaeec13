"""Column names that are spread over several lines: groups above them, or units below."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cpso.formats.tables.failed_cells import is_error, is_formula
from cpso.formats.tables.grid import tidy_name
from cpso.formats.tables.numerals import is_number
from cpso.model.dates import is_date

Row = tuple[int, Sequence[str]]
"""The line on which it starts, and its cells up to the last that is filled."""

_MOST_LINES = 3
_SAMPLE_ROWS = 20
_YEAR = re.compile(r"(19|20)[0-9][0-9]")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
# What a second line of names has over a column of labels. Anything else begins a row of data.
_NO_LABEL = re.compile(
    rf"-?|{_BRACKETED.pattern}|units?|einheit|unité|name|id|no\.?|code|type|text|description|date",
    re.IGNORECASE,
)
# What people type where they have no number. A row of these is data, and no line of units.
_NO_NUMBER = re.compile(
    r"[-–—?.x*]+|n[./]? ?[ad]\.?|k\.? ?a\.?|nan|nil|null|none|tb[acd]|unknown|missing|pending"
    r"|[-+]?inf|[<>~≤≥(]? ?[-+$€£]?[0-9][^/]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Heading:
    """The names of the columns. A name is empty where no line gives one."""

    lines: list[int]
    names: list[str]
    other_names: list[list[str]]
    """For each column, what else the lines call it."""


def read_heading(above: Sequence[Row], header: Row, below: Sequence[Row]) -> Heading:
    """`header` is the line that looks most like the names. Its neighbours may complete it."""
    block = [header]
    while len(block) < _MOST_LINES and _continues(block, below[len(block) - 1 :][:_SAMPLE_ROWS]):
        block.append(below[len(block) - 1])
    width = max(len(cells) for _, cells in [*block, *below[:_SAMPLE_ROWS]])
    for row in reversed(above[-_MOST_LINES:]):
        if len(block) == _MOST_LINES or not _completes(row, block, width):
            break
        block.insert(0, row)
    return joined(block)


def joined(block: Sequence[Row]) -> Heading:
    """The shortest names that tell the columns apart."""
    lines, width = [line for line, _ in block], max(len(cells) for _, cells in block)
    cells = [[tidy_name(_cell(row, k)) for k in range(width)] for _, row in block]
    if len(block) == 1:
        return Heading(lines, cells[0], [[] for _ in range(width)])
    own = [list(dict.fromkeys(filter(None, column))) for column in zip(*cells, strict=True)]
    in_full, groups = [], [""] * len(block)
    for k in range(width):
        # A group's name stands over its first column only, as a merged cell is saved.
        first = next((level for level, row in enumerate(cells) if row[k]), 0)
        groups[first:] = [row[k] for row in cells[first:]]
        in_full.append(" ".join(dict.fromkeys(filter(None, groups))))
    tops = [row for row, parts in zip(cells[0], own, strict=True) if parts]
    has_units_below = all(tops) and len(set(tops)) == len(tops)
    short = [
        parts[0] if has_units_below else _lowest_name(parts) if parts else ""
        for parts in (parts or [""] for parts in own)
    ]
    uses = Counter(short)
    names = [name if uses[name] == 1 else full for name, full in zip(short, in_full, strict=True)]
    return Heading(lines, names, [[*parts, full] for parts, full in zip(own, in_full, strict=True)])


def _lowest_name(parts: list[str]) -> str:
    return next((part for part in reversed(parts) if not _BRACKETED.fullmatch(part)), parts[0])


def _cell(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_error(cell) or is_formula(cell)


def _continues(block: list[Row], below: Sequence[Row]) -> bool:
    """Whether the first of the rows below is one more line of names, and not of data."""
    if len(below) < 2 or below[0][0] != block[-1][0] + 1:
        return False
    names, cells, data = joined(block).names, below[0][1], [row for _, row in below[1:]]
    filled = Counter(k for row in data for k, cell in enumerate(row) if cell)
    values = Counter(k for row in data for k, cell in enumerate(row) if cell and _is_value(cell))
    of_values = [k for k, count in filled.items() if 2 * values[k] > count]
    words = [cell for k in of_values if (cell := _cell(cells, k))]
    if not words:
        return False
    is_lacking = any(not _cell(names, k) and _cell(cells, k) for k in of_values if k)
    is_lacking |= len(set(filter(None, names))) < len(list(filter(None, names)))
    has_labels = any(
        _cell(names, k) not in ("", label) and not _NO_LABEL.fullmatch(label)
        for k, label in enumerate(cells)
        if k not in of_values
    )
    if all(_YEAR.fullmatch(word) or not _is_value(word) for word in words) and is_lacking:
        return not all(_NO_NUMBER.fullmatch(w) and not _YEAR.fullmatch(w) for w in words)
    if any(_is_value(word) or (word != "-" and _NO_NUMBER.fullmatch(word)) for word in words):
        return False
    return not has_labels and any(word != "-" for word in words)


def _completes(row: Row, block: list[Row], width: int) -> bool:
    """Whether a line above names a column that has no name, or tells two of one name apart."""
    (line, cells), names = row, joined(block).names
    if line != block[0][0] - 1 or len(cells) < 2 or cells[0].startswith("#"):
        return False
    uses = Counter(names)
    unnamed = [k for k in range(width) if not _cell(names, k)]
    has_twins = any(name and count > 1 for name, count in uses.items())
    return has_twins or any(_cell(cells, k) for k in unnamed)
