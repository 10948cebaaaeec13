"""One sheet of an Excel or OpenDocument workbook, as CSV with a line for each of its rows."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from cpso.formats.tables.delimited import write_text
from cpso.formats.tables.failed_cells import Place, column_number, failed_cells
from cpso.formats.tables.grid import TableError, cell_text, require_size
from cpso.formats.tables.numerals import Mark, marks_shown, read_column
from cpso.schema.errors import did_you_mean
from cpso.schema.limits import Limits

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNREADABLE = (
    "This cannot be read as a workbook. If it has a password, remove it; "
    "or save the sheet as .xlsx or CSV."
)
_FILLED_CELL = re.compile(
    rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>"""
)
_OPEN_DOCUMENT_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^<>]*)?>")
_REPEATED = re.compile(rb"""-repeated=["'](\d{1,12})""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


class Sheet(NamedTuple):
    """One sheet as CSV, with its name, the names of all, and what had to be assumed."""

    text: str
    name: str
    all_names: list[str]
    doubt: str | None


def read_sheet(data: bytes, sheet: str | None, decimal: Mark | None, limits: Limits) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if data.startswith(_ZIP):
        _require_modest(data, limits)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        about = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        names = [s.name for s in about]
        if sheet is None:
            shown = [s.name for s in about if s.visible == SheetVisibleEnum.Visible]
            sheet = _only_table({name: book.get_sheet_by_name(name).end for name in shown})
        elif sheet not in names:
            advice = did_you_mean(sheet, names) or f" It has {', '.join(names)}."
            raise TableError(f"There is no sheet '{sheet[:80]}'.{advice}", "sheet")
        cells = book.get_sheet_by_name(sheet)
        require_size(cells.height, cells.width, limits.table_cells)
        corner = cells.start or (0, 0)
        values = _Values(cells.to_python(), corner, limits.table_cells)
        values.fill_merged(cells.merged_cell_ranges or [])
    except BaseException as error:
        # A panic of the library's Rust code is no Exception, and its class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(error, CalamineError | OSError):
            raise
        raise TableError(_UNREADABLE) from None
    if data.startswith(_ZIP):
        for place, text in failed_cells(data, sheet):
            values.put(place, text)
    columns, doubts = _as_text(values.rows, decimal)
    text = "\n" * values.top + write_text(zip(*columns, strict=True))
    return Sheet(text, sheet, names, next(iter(doubts), None))


class _Values:
    """The rectangle of a sheet that holds its cells, as the library gives them."""

    def __init__(self, rows: list[list[Any]], corner: Place, most_cells: int) -> None:
        self.rows, (self.top, self.left), self._most_cells = rows, corner, most_cells

    def put(self, place: Place, text: str) -> None:
        """Widens the rectangle if need be: the library leaves out a cell that has no value."""
        row, column = place[0] - self.top, place[1] - self.left
        height, width = len(self.rows), len(self.rows[0]) if self.rows else 0
        if not (0 <= row < height and 0 <= column < width):
            above, before = max(-row, 0), max(-column, 0)
            below, after = max(row + 1 - height, 0), max(column + 1 - width, 0)
            width += before + after
            require_size(above + height + below, width, self._most_cells)
            if before or after:
                for cells in self.rows:
                    cells[:0], cells[width - after :] = [""] * before, [""] * after
            self.rows[:0] = [[""] * width for _ in range(above)]
            self.rows += [[""] * width for _ in range(below)]
            self.top, self.left = self.top - above, self.left - before
        self.rows[place[0] - self.top][place[1] - self.left] = text

    def fill_merged(self, ranges: Sequence[tuple[Place, Place]]) -> None:
        """A label or a date that is merged over several rows holds for each of them.

        A number is not repeated, since it may be meant for the rows together.
        """
        room = self._most_cells  # ranges overlap only in a damaged file
        for (first, column), (last, _) in ranges:
            rows = self.rows[max(first - self.top, 0) : max(last + 1 - self.top, 0)]
            k, room = column - self.left, room - len(rows)
            if room < 0:
                return
            if rows and 0 <= k < len(rows[0]) and isinstance(label := rows[0][k], str | date):
                for cells in rows[1:]:
                    if cells[k] == "" and cells.count("") < len(cells):
                        cells[k] = label


def _as_text(rows: list[list[Any]], decimal: Mark | None) -> tuple[list[list[str]], list[str]]:
    """The columns, and notes on numbers in doubt.

    A sheet may hold numbers as text, in its author's notation, beside real numbers, which have
    none. The real ones are written in the notation of the text, so that they do not outvote it.
    """
    columns = list(zip(*rows, strict=True))
    texts = [[" ".join(c.split()) for c in column if isinstance(c, str)] for column in columns]
    readings = [read_column(cells or [""]) for cells in texts]
    everywhere = marks_shown(readings)
    written, doubts = [], []
    for column, cells, own in zip(columns, texts, readings, strict=True):
        marks = [decimal] if decimal else marks_shown([own]) or everywhere
        if not marks and own.differing.any():
            doubts.append(
                f"The sheet has numbers saved as text, and {cells[int(own.differing.argmax())]} "
                'has two readings. "." is taken as the decimal mark. If it is not, give '
                '"decimal": ",".'
            )
        mark = marks[0] if marks else "."
        written.append([_written(c, mark, "," in everywhere and not decimal) for c in column])
    return written, doubts


def _written(value: Any, mark: Mark, beside_commas: bool) -> str:
    text = " ".join(cell_text(value, mark).split())
    is_in_doubt = beside_commas and isinstance(value, float) and text[-4:-3] == mark
    return text + "0" * (is_in_doubt and "e" not in text)  # 1.1250 cannot be taken for 1125


def _only_table(corners: dict[str, tuple[int, int] | None]) -> str:
    """From each sheet's last row and column. One line or column beside a table is a remark."""
    filled = {name: corner for name, corner in corners.items() if corner}
    if not filled:
        raise TableError("The workbook has no sheet with cells in it. Give another.")
    tables = [name for name, corner in filled.items() if min(corner)] or list(filled)
    if len(tables) > 1:
        listed = ", ".join(f"'{name}'" for name in filled)
        raise TableError(f'The workbook has the sheets {listed}. Name one as "sheet".', "sheet")
    return tables[0]


def _require_modest(data: bytes, limits: Limits) -> None:
    """The library fills the whole rectangle round a sheet's cells, however few they are."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.unpacked_bytes:
                raise TableError(
                    f"Unpacked, the workbook passes the limit of {limits.unpacked_bytes // 10**6} "
                    "MB. Save the one sheet that you need, as a workbook or as CSV."
                )
            if "xl/workbook.bin" in archive.namelist():
                raise TableError("A binary workbook (.xlsb) is not read. Save it as .xlsx or CSV.")
            for part in archive.infolist():
                content = archive.read(part)  # which fails if it is larger than it says
                is_open = part.filename == "content.xml"
                extent = _open_document_extent(content) if is_open else _excel_extent(content)
                require_size(*extent, limits.table_cells)
    except TableError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise TableError(_UNREADABLE) from None


def _excel_extent(sheet: bytes) -> tuple[int, int]:
    rows, letters = 0, set()
    for cell in _FILLED_CELL.finditer(sheet):
        rows = max(rows, int(cell[2]))
        letters.add(cell[1])
    last = max(letters, key=lambda name: (len(name), name), default=b"")
    return rows, column_number(last.decode())


def _open_document_extent(content: bytes) -> tuple[int, int]:
    """The rows of all sheets together, since all are read at once, and the most columns."""
    rows = columns = row = column = 0
    for tag in _OPEN_DOCUMENT_TAG.finditer(content):
        attributes = tag[2] or b""
        count = int(repeated[1]) if (repeated := _REPEATED.search(attributes)) else 1
        if tag[1] == b"table":
            row = rows
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in attributes:
                rows, columns = row, max(columns, column)
    return rows, columns
