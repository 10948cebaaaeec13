"""What an operator's tools ask: is it alive, is it ready, and how is it doing."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel

from app.backend.services import services_of
from app.http.access import Keyring
from app.http.errors import Refusal
from app.http.metrics import render_metrics
from app.http.openapi import errors

router = APIRouter(tags=["operations"])


class Liveness(BaseModel):
    status: Literal["ok"] = "ok"


class Readiness(Liveness):
    workers: int
    slots: int


@router.get("/healthz")
async def check_liveness() -> Liveness:
    """The API process is answering."""
    return Liveness()


@router.get("/readyz", responses=errors(503))
async def check_readiness(request: Request) -> Readiness:
    """Accepted jobs can move: Redis takes new work, and live workers take it from Redis."""
    store = services_of(request).store
    stalled, statistics = await store.is_stalled(), await store.statistics()
    if not statistics.workers:
        raise Refusal(503, "No worker is running. Jobs will wait in the queue until one starts.")
    if stalled:
        raise Refusal(
            503, "Jobs are queued, but free solvers do not start them. See the workers' logs."
        )
    return Readiness(workers=statistics.workers, slots=statistics.slots)


@router.get("/metrics", response_class=PlainTextResponse, responses=errors(401, 503))
async def get_metrics(request: Request) -> Response:
    """Prometheus metrics of the whole service. Every API process gives the same ones."""
    services = services_of(request)
    if services.config.metrics_key:
        Keyring([services.config.metrics_key]).owner(request.headers)
    text = render_metrics(await services.store.statistics())
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
