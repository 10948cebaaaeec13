"""Shows how a file is read, before any formula uses it."""

from itertools import compress
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from cpso.formats.tables.delimited import read_text, write_text
from cpso.formats.tables.failed_cells import is_error, is_formula
from cpso.formats.tables.grid import Grid, TableError, cell_text
from cpso.formats.tables.sources import read_bytes
from cpso.schema.errors import refusal
from cpso.schema.limits import Limits
from cpso.schema.problem import TableOptions

_ROWS_SHOWN = 20
_DEFAULT_LIMITS = Limits()


class ColumnPreview(BaseModel):
    name: str
    kind: Literal["numbers", "dates", "text"]
    incomplete: int = Field(description="In a column of numbers or dates, the cells that hold none")
    fault: str | None = Field(description="What a formula would be told of the first of those")


class TablePreview(BaseModel):
    table: dict[str, str | bool | int] = Field(
        description="An entry for `tables`, whose `csv` has commas, decimal points and no title"
    )
    columns: list[ColumnPreview]
    rows: list[list[str]] = Field(description="The first rows, as they are in `csv`")
    row_count: int
    header: int = Field(description="The file's line of names, or 0 if it has none")
    delimiter: str
    decimal: Literal[".", ","]
    sheet: str | None
    sheets: list[str]
    notes: list[str] = Field(description="What was assumed, and should be checked")


def preview_table(
    data: bytes, options: TableOptions, limits: Limits = _DEFAULT_LIMITS
) -> TablePreview:
    """Of CSV or a workbook. Raises InvalidProblem, which points at the option that would help."""
    try:
        source = read_bytes(data, options, limits)
        known = options.model_copy(update={"delimiter": source.delimiter})
        grid = read_text(source.text, known, limits.table_cells)
        columns, cells = zip(*(_clean(grid, k) for k in range(len(grid.names))), strict=True)
    except TableError as error:
        raise refusal(str(error), *filter(None, [error.option])) from None
    rows = list(map(list, zip(*cells, strict=True)))
    text = write_text([grid.names, *rows])
    kept = {"keep_totals": True} if options.keep_totals else {}
    return TablePreview(
        table={"csv": text, "delimiter": ",", "decimal": ".", "header": 1, **kept},
        columns=list(columns),
        rows=rows[:_ROWS_SHOWN],
        row_count=len(rows),
        header=grid.header or 0,
        delimiter=grid.delimiter,
        decimal=grid.mark,
        sheet=source.sheet,
        sheets=source.sheets,
        notes=[*filter(None, [source.note]), *grid.notes],
    )


def _clean(grid: Grid, column: int) -> tuple[ColumnPreview, list[str]]:
    name, cells, numbers = grid.names[column], grid.columns[column], grid.amounts(column)
    missing = np.isnan(numbers)
    if (unsettled := missing & grid.readings(column).differing).any():
        raise TableError(grid.fault(column, int(np.argmax(unsettled))), "decimal")
    failed = sum(is_error(cell) or is_formula(cell) for cell in compress(cells, missing))
    if grid.has_identifiers(column) or 2 * ((~missing).sum() + failed) <= sum(map(bool, cells)):
        return ColumnPreview(name=name, kind="text", incomplete=0, fault=None), list(cells)
    fault = grid.fault(column, int(np.argmax(missing))) if missing.any() else None
    about = ColumnPreview(name=name, kind="numbers", incomplete=int(missing.sum()), fault=fault)
    if grid.has_dates(column):
        return about.model_copy(update={"kind": "dates"}), list(cells)
    plain = map(cell_text, numbers.tolist())
    return about, [text or cell for text, cell in zip(plain, cells, strict=True)]
