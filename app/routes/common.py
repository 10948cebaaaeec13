"""The parameters and replies that several groups of routes have in common."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BeforeValidator

from app.backend.services import services_of
from app.http.errors import Refusal
from app.http.openapi import errors
from cpso.schema.errors import InvalidProblem
from cpso.schema.jobs import Status
from worker.store.api_store import Ref
from worker.store.errors import StoreUnavailable
from worker.store.records import ID, Kind

LARGEST_CURSOR = 10**9
_LARGEST_WHOLE_REPLY = 2_000_000  # bytes; a longer one is sent as it is read


def plain_word(text: str) -> str | None:
    """A query's choice, in any case. An empty one is none."""
    return text.strip().lower() or None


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
WebhookUrl = Annotated[
    str | None,
    Query(description="A URL to post to when it ends. Its host must be on the service's list"),
]
StatusFilter = Annotated[
    Status | None,
    BeforeValidator(plain_word),
    Query(description="Only those with this status"),
]
After = Annotated[int, Query(ge=0, le=LARGEST_CURSOR, description="`next` of the previous page")]
Limit = Annotated[int, Query(ge=1, le=500)]
Cursor = Annotated[
    str | None, Query(pattern=f"^({ID.pattern})?$", description="`next` of the previous page")
]

Read = Callable[[], Awaitable[Response]]


def v1_router(prefix: str, tag: str) -> APIRouter:
    return APIRouter(prefix=f"/v1{prefix}", tags=[tag], responses=errors(401, 403, 422, 503))


def ref_to(kind: Kind, request: Request, record_id: str) -> Ref:
    return Ref(kind, request.state.owner, record_id)


class RawJson(Response):
    """JSON that is already encoded, as the store and the checkers give it."""

    media_type = "application/json"


async def json_in_pieces(pieces: AsyncIterator[bytes]) -> Response:
    """If the store fails in the middle of a long reply, the connection is broken off."""
    start = bytearray()

    async def rest() -> AsyncIterator[bytes]:
        yield bytes(start)
        async for piece in pieces:
            yield piece

    async for piece in pieces:
        start += piece
        if len(start) > _LARGEST_WHOLE_REPLY:
            return StreamingResponse(rest(), media_type=RawJson.media_type)
    return RawJson(bytes(start))


async def accepted(
    request: Request, ref: Ref, wait: float, read: Read, read_in_full: Read | None = None
) -> Response:
    """202, or 200 if the job or study ends within the wait."""
    reply, ended = await read(), False
    try:
        if wait:
            finished = await services_of(request).endings.wait(ref, wait)
            reply, ended = await read(), finished
        if read_in_full:
            reply = await read_in_full()
    except (StoreUnavailable, Refusal, InvalidProblem):
        pass  # It is safely stored. An error now would leave the client without its id.
    reply.status_code = 200 if ended else 202
    reply.headers["Location"] = f"{request.scope['path']}/{ref.id}"
    return reply
