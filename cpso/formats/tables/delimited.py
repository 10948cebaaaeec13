"""CSV and its kin: finds the delimiter and the header, and cuts the text into columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from string import ascii_uppercase

from cpso.formats.tables.failed_cells import is_error
from cpso.formats.tables.grid import Grid, TableError, require_size
from cpso.formats.tables.headers import Heading, Row, joined, read_heading
from cpso.formats.tables.numerals import is_number
from cpso.formats.tables.totals import without_totals
from cpso.model.dates import is_date
from cpso.schema.problem import TableOptions

_DELIMITERS = "\t;|,"  # on a tie the earlier wins: commas also stand in numbers and in prose
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1_000_000
_MOST_TITLE_ROWS = 30
_MOST_SETTINGS = (
    4  # rows like "Operator,Kim" above the names; more are likelier a table of their own
)
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # which a copy from a web page brings along
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # how exports keep a spreadsheet from reading 007 as 7
_END = "\uffff"  # appended as a last line: if it comes back inside a cell, a quote was left open


def read_text(text: str, options: TableOptions, most_cells: int) -> Grid:
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff")).rstrip("\x1a\x00")
    text = _CODE_FENCE.sub("", text) if "```" in text else text
    delimiter = str(options.delimiter or "")
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if "\x00" in text:
        raise TableError("This is not text. Send a workbook's sheet as CSV, or read it as a file.")
    delimiter = delimiter or _delimiter_of(text)
    lines = text.count("\n") + 1
    if delimiter != " ":
        require_size(lines, text.count(delimiter) // lines + 1, most_cells)
    rows = list(_rows(text, delimiter))
    if options.header is None:
        header, below = _find_header(rows)
        above = rows[: max(len(rows) - len(below) - 1, 0)]
        heading = header and read_heading(above, header, below)
        rows = [row for row in below if row[0] > heading.lines[-1]] if heading else below
    else:
        rows = [row for row in rows if row[0] >= options.header]
        header = rows.pop(0) if options.header and rows else None
        if options.header and (header is None or header[0] != options.header):
            raise TableError(
                f"Line {options.header} is empty. Give the line of the names.", "header"
            )
        heading = header and joined([header])
    names = heading.names if heading else []
    if len(names) > 1:
        rows = [row for row in rows if len(row[1]) > 1 or not _is_comment(row[1])]
    if not rows:
        raise TableError("The table has no rows. Give a line of names, and a line for each row.")
    width = max(len(cells) for _, cells in rows)
    if header and delimiter in ", ":
        _require_no_spill((header[0], names), rows, text)
    require_size(len(rows), max(width, len(names)), most_cells)
    names = [name or _letter(k) for k, name in enumerate(names + [""] * (width - len(names)))]
    columns = [[row[k] if k < len(row) else "" for _, row in rows] for k in range(len(names))]
    grid = Grid(names, columns, [line for line, _ in rows], header[0] if header else 0)
    grid.delimiter, grid.decimal = delimiter, options.decimal
    if heading and len(heading.lines) > 1:
        _note_joined_names(grid, heading)
    return grid if options.keep_totals else without_totals(grid)


def _note_joined_names(grid: Grid, heading: Heading) -> None:
    uses = Counter(name for names in heading.other_names for name in set(names))
    grid.other_names = {
        name: k for k, names in enumerate(heading.other_names) for name in names if uses[name] == 1
    }
    grid.notes.append(
        f"Lines {heading.lines[0]} to {heading.lines[-1]} are read as the names: "
        f'{grid.listed_names()}. If only one of them is, give its line as "header".'
    )


def _is_comment(cells: Sequence[str]) -> bool:
    """A comment has no delimiter, and a label like #1 has."""
    return len(cells) == 1 and cells[0].startswith("#") and not is_error(cells[0])


def write_text(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(f"{text}\n{_END}")
    source = (line.strip(" ") for line in lines) if delimiter == " " else lines
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    has_wrappers = '="' in text
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells != [_END]:
                    raise TableError(f"A quote opens on line {line} and never closes. Close it.")
                return
            cells = list(map(str.strip, cells))
            while cells and not cells[-1]:
                cells.pop()
            if has_wrappers:
                cells = [m[1] if (m := _KEPT_AS_TEXT.fullmatch(cell)) else cell for cell in cells]
            if cells:
                yield line, tuple(cells)  # which the garbage collector need not visit
            line = reader.line_num + 1
    except csv.Error:
        raise TableError(f"A cell on line {line} is too long. Look for an open quote.") from None


def _sample(text: str, delimiter: str) -> list[Row]:
    rows = []
    try:
        for row in islice(_rows(text[:_SAMPLE_CHARACTERS], delimiter), _SAMPLE_ROWS):
            rows.append(row)
    except TableError:  # under a wrong delimiter quotes pair up wrongly, and the sample is cut
        pass
    return rows


def _delimiter_of(text: str) -> str:
    """The one that cuts the most lines, unless those are only numbers with a comma."""
    samples = {delimiter: _sample(text, delimiter) for delimiter in _DELIMITERS + " "}
    cut = {key: sum(len(cells) > 1 for _, cells in rows) for key, rows in samples.items()}
    lines = len(samples["\t"])
    # A row that ends in empty cells is cut too, though its cells do not show it.
    marked = [d for d in _DELIMITERS[:-1] if 2 * cut[d] > lines or (cut[d] and cut[d] >= cut[","])]
    if marked:
        return max(marked, key=cut.__getitem__)
    numbers = [all(map(is_number, cells)) for _, cells in samples[" "]]
    widths = Counter(len(cells) for _, cells in samples[" "]).most_common(1)
    width = widths[0][0] if widths else 0
    first = next((k for k, (_, cells) in enumerate(samples[","]) if is_number(cells[0])), 0)
    names_are_cut = any(len(cells) > 1 for _, cells in samples[","][max(first - 1, 0) : first or 1])
    if names_are_cut or 2 * sum(numbers) < lines:
        return "," if cut[","] or width < 2 or not _is_aligned(samples[" "], width) else " "
    return " " if width > 1 and _is_aligned(samples[" "], width) else ";" if cut[","] else ","


def _is_aligned(rows: list[Row], width: int) -> bool:
    """Whether spaces part columns: names and numbers alike, where prose would vary."""
    even = [cells for _, cells in rows if len(cells) - (cells[0] == "#") == width]
    return len(even) >= len(rows) - sum(cells[0][:1] == "#" for _, cells in rows) and any(
        is_number(cells[-1]) for cells in even
    )


def _find_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The line of names, past titles and comments, and the rows below it."""
    remarks = 0
    while remarks < len(rows) - 1 and re.match(r"#[^\d]|#$", rows[remarks][1][0] + " "):
        remarks += 1
    sample = [cells for _, cells in rows[remarks : remarks + _SAMPLE_ROWS]]
    if not sample:
        return None, []
    lower = sample[len(sample) // 2 :]
    filled = Counter(k for cells in lower for k, cell in enumerate(cells) if cell)
    numeric = Counter(k for cells in lower for k, cell in enumerate(cells) if is_number(cell))
    used = sorted(k for k, count in filled.items() if 2 * count > len(lower))
    of_numbers = [k for k in used if 2 * numeric[k] > filled[k]]

    def is_full(cells: Sequence[str]) -> bool:  # the corner above the labels is often left empty
        return all(k < len(cells) and cells[k] for k in used[len(used) > 1 :])

    def is_words(cells: Sequence[str]) -> bool:
        return not any(k < len(cells) and is_number(cells[k]) for k in of_numbers)

    top = rows[remarks : remarks + _MOST_TITLE_ROWS]
    first = next((k for k, (_, cells) in enumerate(top) if is_full(cells)), 0)
    if first and not is_words(top[first][1]) and len(top[first - 1][1]) > 1:
        first -= is_words(top[first - 1][1])  # fewer names than columns
    for k in range(first + 1, len(top) - 1) if of_numbers else ():
        (above, earlier), (line, cells) = top[k - 1], top[k]
        is_apart = line > above + 1 or (len(used) == 1 and len(earlier) == 1)
        if is_apart and is_full(cells) and is_words(cells) and not is_words(top[k + 1][1]):
            has_data = any(not is_words(c) and is_number(c[0]) for _, c in top[first:k])
            first = first if has_data or k - first > _MOST_SETTINGS else k
    first += remarks
    line, cells = rows[first]
    if remarks and first == remarks and not is_words(cells):  # as in "# t, y"
        line, names = rows[first - 1]
        names = [names[0].lstrip("# "), *names[1:]]
        names = names[1:] if len(names) > len(cells) and not names[0] else names
        if len(names) >= len(cells):
            return (line, names), rows[first:]
    following = rows[min(first + 1, len(rows) - 1)][1]
    dates = {k for k, cell in enumerate(following) if is_date(cell)}
    if all(is_number(cell) or (k in dates and is_date(cell)) for k, cell in enumerate(cells)):
        return None, rows[first:]
    return rows[first], rows[first + 1 :]


def _require_no_spill(header: Row, rows: list[Row], text: str) -> None:
    """A row with more cells than the header has usually had a number cut at its comma."""
    width = len(header[1])
    if long := next((row for row in rows if len(row[1]) > width), None):
        written = text.split("\n", header[0])[header[0] - 1]
        width += len(written.rstrip()) - len(written.rstrip().rstrip(","))
        long = next((row for row in rows if len(row[1]) > width), None)
    if long:
        raise TableError(
            f"Line {long[0]} has {len(long[1])} cells, and the names on line {header[0]} have "
            f'{width}. Quote a cell that holds a comma, or give the table its "delimiter".'
        )


def _letter(column: int) -> str:
    """A spreadsheet's name for a column, counted from 0."""
    before, last = divmod(column, len(ascii_uppercase))
    return (_letter(before - 1) if before else "") + ascii_uppercase[last]
