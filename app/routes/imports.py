"""Files from other tools: models as problem documents, and spreadsheets as tables."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import Field
from pydantic_core import to_json

from app.backend.services import services_of
from app.http.openapi import errors
from app.routes.common import RawJson, v1_router
from cpso.formats.nl.translation import translate
from cpso.formats.tables.preview import TablePreview, preview_table
from cpso.formats.tables.sources import read_bytes
from cpso.schema.problem import Problem, TableOptions
from worker.config import Config

router = v1_router("/import", "problems")

_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_FILE_BODY = {"requestBody": {"required": True, "content": _FILE}}


@router.post("/nl", response_model=Problem, responses=errors(413, 415), openapi_extra=_FILE_BODY)
async def import_nl(request: Request) -> Response:
    """The problem in an .nl file, text or binary, ready to be submitted. Queues nothing."""
    return RawJson(await services_of(request).check(request, _document))


def _document(body: bytes, config: Config) -> bytes:
    return to_json(translate(body, limits=config.limits).document)


class ImportedTable(TablePreview):
    """The text keeps the file's lines, so that a later fault names the line that the user sees."""

    table: dict[str, str | bool | int] = Field(description="An entry for a problem's `tables`")
    rows: list[list[str]] = Field(description="The first rows, with numbers as they were read")


@router.post(
    "/table", response_model=ImportedTable, responses=errors(413, 415), openapi_extra=_FILE_BODY
)
async def import_table(request: Request, options: Annotated[TableOptions, Query()]) -> Response:
    """How a CSV file or a workbook is read, and the table to put in a problem. Queues nothing."""
    return RawJson(await services_of(request).check(request, partial(_table, options)))


def _table(options: TableOptions, body: bytes, config: Config) -> bytes:
    preview = preview_table(body, options, config.limits)
    source = read_bytes(body, options, config.limits)
    table = {
        "csv": source.text,
        "delimiter": source.delimiter,
        "decimal": options.decimal,
        "header": options.header,
        "keep_totals": options.keep_totals,
    }
    given = {name: value for name, value in table.items() if value is not None}
    return to_json(ImportedTable(**dict(preview) | {"table": given}))
