"""Files and data frames, read on the user's side into tables that can be sent as text."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cpso.formats.tables.encodings import decode
from cpso.formats.tables.grid import TableError
from cpso.formats.tables.workbooks import is_workbook, read_sheet
from cpso.schema.errors import Fault, InvalidProblem, pointer
from cpso.schema.fields import frames_as_text
from cpso.schema.limits import Limits
from cpso.schema.problem import Problem, Table, TableOptions

_DEFAULT_LIMITS = Limits()


@dataclass(frozen=True)
class Source:
    """A file's content as text, with its lines where they were."""

    text: str
    delimiter: str | None = None
    note: str | None = None
    sheet: str | None = None
    sheets: list[str] = field(default_factory=list)


def read_bytes(data: bytes, options: TableOptions, limits: Limits) -> Source:
    """By its content, whatever the file is called. Raises TableError."""
    if len(data) > limits.table_bytes:
        raise TableError(
            f"The file passes the limit of {limits.table_bytes // 10**6} MB. "
            "Remove the rows and columns that no formula uses."
        )
    if is_workbook(data):
        text, sheet, sheets, doubt = read_sheet(data, options.sheet, options.decimal, limits)
        chosen = f"The sheet '{sheet[:80]}' was read. For another, give its name as \"sheet\"."
        notes = [chosen if options.sheet is None and len(sheets) > 1 else None, doubt]
        return Source(text, ",", " ".join(filter(None, notes)) or None, sheet, sheets)
    if options.sheet is not None:
        raise TableError("This file is text, and has no sheets. Remove 'sheet'.", "sheet")
    text, assumed = decode(data, options.encoding)
    return Source(text, options.delimiter, assumed)


def with_tables_read(
    problem: Problem | Mapping[str, Any], folder: str | os.PathLike[str] = "."
) -> Any:
    """The problem with `csv` in place of each file and data frame. Raises InvalidProblem.

    A path counts from `folder`. Other faults are left for the check of the whole problem.
    """
    tables = problem.tables if isinstance(problem, Problem) else _tables_of(problem)
    if not tables:
        return problem
    read, faults = {}, []
    for name, table in tables.items():
        try:
            read[name] = _with_file_read(frames_as_text(table), Path(folder))
        except TableError as error:
            place = pointer("tables", name, error.option or "file")
            faults.append(Fault(pointer=place, detail=str(error)))
    if faults:
        raise InvalidProblem(faults)
    if isinstance(problem, Problem):
        return problem.model_copy(
            update={"tables": {n: Table.model_validate(t) for n, t in read.items()}}
        )
    return {**problem, "tables": read}


def _tables_of(document: Any) -> Mapping[str, Any]:
    tables = document.get("tables") if isinstance(document, Mapping) else None
    return tables if isinstance(tables, Mapping) else {}


def _with_file_read(given: Any, folder: Path) -> Any:
    if not (given.get("file") if isinstance(given, Mapping) else getattr(given, "file", None)):
        return given
    try:
        table = Table.model_validate(given)
    except ValidationError:
        return given
    path = folder / Path(table.file or "").expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(_DEFAULT_LIMITS.table_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "This is no path"
        raise TableError(
            f"Cannot read {path}: {reason}. A path counts from the problem's file, if it has one."
        ) from None
    source = read_bytes(data, table, _DEFAULT_LIMITS)
    fields = table.model_dump(exclude_unset=True, exclude={"file", "sheet", "encoding"})
    fields |= {"csv": source.text, "delimiter": source.delimiter, "note": source.note}
    return {name: value for name, value in fields.items() if value is not None}
