"""Models from other tools, as problem documents."""

from fastapi import Request, Response
from pydantic_core import to_json

from app.backend.services import services_of
from app.http.openapi import errors
from app.routes.common import RawJson, v1_router
from cpso.formats.nl.translation import translate
from cpso.schema.problem import Problem
from worker.config import Config

router = v1_router("/import", "problems")

_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


@router.post(
    "/nl",
    response_model=Problem,
    responses=errors(413, 415),
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def import_nl(request: Request) -> Response:
    """The problem in an .nl file, text or binary, ready to be submitted. Queues nothing."""
    return RawJson(await services_of(request).check(request, _document))


def _document(body: bytes, config: Config) -> bytes:
    return to_json(translate(body, limits=config.limits).document)
