"""Cells of a workbook that hold an error, or a formula that was never calculated.

The library that reads workbooks gives such a cell as empty, or as 0. They are found here in the
sheet's XML, and written as a CSV file would have them: `#DIV/0!`, or `=B2*2`.
"""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator

Place = tuple[int, int]
"""A row and a column of the sheet, counted from 0."""

_LONGEST_FORMULA = 60  # characters; it is only quoted in a message
_ATTRIBUTE = re.compile(rb"""(?<![\w:.-])(?:[\w.-]+:)?([\w.-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_SHEET = re.compile(rb"<(?:\w+:)?sheet(\s[^<>]*)>")
_RELATIONSHIP = re.compile(rb"<(?:\w+:)?Relationship(\s[^<>]*)>")
_MAY_HAVE_FAILED = re.compile(rb"""[<:]f[\s/>]|\bt=["']e["']""")
_EXCEL_CELL = re.compile(
    rb"<(?:\w+:)?c(?P<attributes>\s[^<>]*+)(?<!/)>\s*+"
    rb"(?P<f><(?:\w+:)?f\b[^<>]*+(?:(?<=/)>|>(?P<formula>[^<]*+)</[^<>]*+>)\s*+)?"
    rb"(?:<(?:\w+:)?v\b[^<>]*+>(?P<value>[^<]*+))?"
)
_REFERENCE = re.compile(r"([A-Z]{1,3})([1-9][0-9]{0,8})")
_OPEN_DOCUMENT_TAG = re.compile(
    rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^<>]*)?>(?:\s*+<text:p>([^<]*+))?"
)
_ERROR = re.compile(
    r"#(?:N/A|NV|[A-ZÄÖÜ¡¿][A-ZÄÖÜ/0_]{2,14}[!?])|Err:[0-9]{3}"
)  # in any language of the program


def is_error(cell: str) -> bool:
    return _ERROR.fullmatch(cell) is not None


def is_formula(cell: str) -> bool:
    return cell.startswith("=") and cell.strip("=") != ""


def column_number(letters: str) -> int:
    """Counted from 1, as A is."""
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def failed_cells(data: bytes, sheet: str) -> Iterator[tuple[Place, str]]:
    """Of an .xlsx or .ods file, whose size has been checked."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = set(archive.namelist())
        if "content.xml" in parts:
            yield from _in_open_document(archive.read("content.xml"), sheet)
        elif {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= parts:
            book = archive.read("xl/workbook.xml")
            path = _path_of(sheet, book, archive.read("xl/_rels/workbook.xml.rels"))
            if path in parts:
                yield from _in_excel(archive.read(path), b"fullCalcOnLoad" in book)


def _text(raw: bytes | None) -> str:
    return html.unescape((raw or b"").decode(errors="replace")).strip()


def _attributes(raw: bytes | None) -> dict[str, str]:
    """By their names without a prefix. Of two with one name, the later is kept."""
    found = _ATTRIBUTE.findall(raw or b"")
    return {name.decode(): _text(double or single) for name, double, single in found}


def _written(formula: str) -> str:
    return "=" + (" ".join(formula.split())[:_LONGEST_FORMULA] or "…")


def _path_of(sheet: str, book: bytes, relationships: bytes) -> str:
    sheets = map(_attributes, _SHEET.findall(book))
    wanted = next((s.get("id") for s in sheets if s.get("name") == sheet.strip()), None)
    links = map(_attributes, _RELATIONSHIP.findall(relationships))
    target = next((link.get("Target", "") for link in links if link.get("Id") == wanted), "")
    return posixpath.normpath(posixpath.join("xl", target)).lstrip("/")


def _in_excel(sheet: bytes, asks_for_calculation: bool) -> Iterator[tuple[Place, str]]:
    if not _MAY_HAVE_FAILED.search(sheet):
        return
    # Some programs save 0 for every formula, and ask the spreadsheet to calculate on opening.
    values = (cell["value"] for cell in _EXCEL_CELL.finditer(sheet) if cell["f"])
    zeros_are_blanks = asks_for_calculation and all(v in (None, b"", b"0") for v in values)
    for cell in _EXCEL_CELL.finditer(sheet):
        value = cell["value"] or b""
        is_blank = not value or (zeros_are_blanks and value == b"0")
        if not (value.startswith(b"#") or (cell["f"] and is_blank)):
            continue
        attributes = _attributes(cell["attributes"])
        if not (reference := _REFERENCE.fullmatch(attributes.get("r", ""))):
            continue
        place = int(reference[2]) - 1, column_number(reference[1]) - 1
        if attributes.get("t") == "e":
            yield place, _text(value) or "#N/A"
        elif is_blank and attributes.get("t") not in ("str", "inlineStr"):  # text may be empty
            yield place, _written(_text(cell["formula"]))


def _in_open_document(content: bytes, sheet: str) -> Iterator[tuple[Place, str]]:
    if b":formula" not in content:
        return
    is_wanted, rows, column = False, range(0), 0
    for tag in _OPEN_DOCUMENT_TAG.finditer(content):
        attributes = _attributes(tag[2])
        if tag[1] == b"table":
            is_wanted, rows = attributes.get("name") == sheet.strip(), range(0)
        elif tag[1] == b"table-row":
            rows, column = range(rows.stop, rows.stop + _repeats(attributes, "rows")), 0
        else:
            columns = range(column, column := column + _repeats(attributes, "columns"))
            if not (is_wanted and "formula" in attributes):
                continue
            shown = _text(tag[3])
            if not is_error(shown):
                if shown or "value-type" in attributes:
                    continue
                shown = _written(attributes["formula"].partition("=")[2])
            yield from (((row, k), shown) for row in rows for k in columns)


def _repeats(attributes: dict[str, str], what: str) -> int:
    count = attributes.get(f"number-{what}-repeated", "")
    return int(count) if count.isdecimal() and len(count) < 13 else 1
