"""Following a job as it runs: its progress, its swarm, and the ground that the swarm moves over."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, Literal

from fastapi import Header, Request, Response
from fastapi.sse import KEEPALIVE_COMMENT, EventSourceResponse, format_sse_event

from app.backend import checks
from app.backend.services import Services, services_of
from app.http.openapi import errors
from app.routes.common import LARGEST_CURSOR, After, RawJson, ref_to, v1_router
from cpso.schema.jobs import ProgressPage, Status, SwarmPage
from cpso.schema.result import Landscape
from worker.store.api_store import Ref
from worker.store.errors import NotFound, StoreUnavailable

router = v1_router("/jobs/{job_id}", "progress")

_STREAM_INTERVAL = 0.1  # seconds
_KEEPALIVE = 15.0


async def _page(
    request: Request, job_id: str, part: Literal["entries", "frames"], after: int
) -> Response:
    ref = ref_to("job", request, job_id)
    status, items = await services_of(request).store.history(ref, part, after)
    return RawJson(
        b'{"status":"%s","%s":[%s],"next":%d}'
        % (status.encode(), part.encode(), b",".join(items), after + len(items))
    )


@router.get("/progress", response_model=ProgressPage, responses=errors(404))
async def get_progress(request: Request, job_id: str, after: After = 0) -> Response:
    """The best point's standing by generation. Reading changes nothing."""
    return await _page(request, job_id, "entries", after)


@router.get("/swarm", response_model=SwarmPage, responses=errors(404))
async def get_swarm(request: Request, job_id: str, after: After = 0) -> Response:
    """For a problem of two variables: where the particles stood, in a sample of generations."""
    return await _page(request, job_id, "frames", after)


@router.get("/landscape", response_model=Landscape, responses=errors(404))
async def get_landscape(request: Request, job_id: str) -> Response:
    """For a problem of two variables: its objective and constraints on a grid."""
    services, ref = services_of(request), ref_to("job", request, job_id)
    problem = await services.store.problem(ref)
    x = (await services.store.fields(ref, ["x"])).get("x", b"null")
    grid = await services.checkers.run(
        ref.owner, checks.draw_landscape, problem, x, services.config
    )
    return RawJson(grid)


@router.get(
    "/events",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {}}}, **errors(404)},
)
async def stream_events(
    request: Request,
    job_id: str,
    after: After = 0,
    last_event_id: Annotated[
        int | None, Header(alias="Last-Event-ID", ge=0, le=LARGEST_CURSOR)
    ] = None,
) -> Response:
    """Server-sent events: `progress` for each entry, `status` on a change, and a last `end`."""
    services, ref = services_of(request), ref_to("job", request, job_id)
    await services.store.status(ref)  # an error must come before the stream starts
    events = _events(services, ref, after if last_event_id is None else last_event_id)
    return EventSourceResponse(events, headers={"X-Accel-Buffering": "no"})


async def _events(services: Services, ref: Ref, cursor: int) -> AsyncIterator[bytes]:
    """Breaks off without `end` if the service must. The client then resumes from its last id."""
    told: Status | None = None
    last_sent = time.monotonic()
    with suppress(NotFound, StoreUnavailable):
        while not services.endings.closing:
            status, entries = await services.store.history(ref, "entries", cursor)
            events = [
                format_sse_event(event="progress", id=str(position), data_str=entry.decode())
                for position, entry in enumerate(entries, cursor + 1)
            ]
            if status != told:
                name = "end" if status.finished else "status"
                events.append(format_sse_event(event=name, data_str=f'{{"status":"{status}"}}'))
            if events or time.monotonic() > last_sent + _KEEPALIVE:
                yield b"".join(events) or KEEPALIVE_COMMENT
                last_sent = time.monotonic()
            if status.finished:
                return
            cursor, told = cursor + len(entries), status
            await asyncio.sleep(_STREAM_INTERVAL)
