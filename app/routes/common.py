"""The parameters and replies that several groups of routes have in common."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import BeforeValidator

from app.backend.services import services_of
from app.http.openapi import errors
from cpso.schema.jobs import Status
from worker.store.api_store import Ref
from worker.store.errors import StoreUnavailable
from worker.store.records import ID, Kind

Wait = Annotated[
    float, Query(ge=0, le=60, description="Seconds to wait for the end before answering")
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="A repeat of the request with this key gives what the first one created",
    ),
]
StatusFilter = Annotated[
    Status | None,
    BeforeValidator(lambda text: text.strip().lower() or None),
    Query(description="Only those with this status"),
]
Limit = Annotated[int, Query(ge=1, le=500)]
Cursor = Annotated[
    str | None, Query(pattern=f"^({ID.pattern})?$", description="`next` of the previous page")
]


def v1_router(prefix: str, tag: str) -> APIRouter:
    return APIRouter(prefix=f"/v1{prefix}", tags=[tag], responses=errors(401, 403, 422, 503))


def ref_to(kind: Kind, request: Request, record_id: str) -> Ref:
    return Ref(kind, request.state.owner, record_id)


class RawJson(Response):
    """JSON that is already encoded, as the store and the checkers give it."""

    media_type = "application/json"


async def accepted(
    request: Request, ref: Ref, wait: float, read: Callable[[], Awaitable[bytes]]
) -> Response:
    """202, or 200 if the job or study ends within the wait."""
    headers = {"Location": f"{request.scope['path']}/{ref.id}"}
    content, ended = await read(), False
    try:
        if wait:
            finished = await services_of(request).endings.wait(ref, wait)
            content, ended = await read(), finished
    except StoreUnavailable:
        pass  # It is safely stored. An error now would leave the client without its id.
    return RawJson(content, 200 if ended else 202, headers)
