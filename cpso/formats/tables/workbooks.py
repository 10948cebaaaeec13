"""One sheet of an Excel or OpenDocument workbook, as CSV with a line for each of its rows."""

import io
import re
import zipfile
import zlib

from cpso.formats.tables.delimited import write_text
from cpso.formats.tables.grid import TableError, cell_text, require_size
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


def read_sheet(
    data: bytes, sheet: str | None, decimal: str | None, limits: Limits
) -> tuple[str, str, list[str]]:
    """The CSV, the name of its sheet, and the names of all."""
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
        rows, above = cells.to_python(), cells.start[0] if cells.start else 0
    except BaseException as error:
        # A panic of the library's Rust code is no Exception, and its class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(error, CalamineError | OSError):
            raise
        raise TableError(_UNREADABLE) from None
    lines = ([" ".join(cell_text(cell, decimal).split()) for cell in row] for row in rows)
    return "\n" * above + write_text(lines), sheet, names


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
    return rows, sum((letter - 64) * 26**k for k, letter in enumerate(reversed(last)))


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
