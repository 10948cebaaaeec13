"""What one API process holds, and the steps that jobs and studies share."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TypeVar

from fastapi import Request

from app.backend.checkers import Checkers
from app.backend.endings import Endings
from app.http.errors import Refusal
from worker.celery_app import Waker
from worker.config import Config
from worker.store.api_store import ApiStore, Ref
from worker.store.records import Draft

log = logging.getLogger(__name__)

T = TypeVar("T")

_CANCEL_PATIENCE = 0.7  # seconds for a solver to write its last result; a cancel has one in all


class Services:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.store = ApiStore(config.store_url)
        self.checkers = Checkers(config)
        self.endings = Endings(self.store)
        self._waker = Waker(config.store_url)
        self._publisher = ThreadPoolExecutor(1, "waker")  # Celery can only publish by blocking

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        listening = asyncio.create_task(self.endings.listen())
        self._publisher.submit(self._waker.wake, 0)  # loads Celery's transport ahead of time
        await self.checkers.warm_up()
        try:
            yield
        finally:
            listening.cancel()
            await asyncio.wait([listening])
            self._publisher.shutdown(cancel_futures=True)
            await self.store.close()

    async def check(self, request: Request, work: Callable[[bytes, Config], T]) -> T:
        """What a checker process makes of the request's body."""
        body = await self._body(request)
        return await self.checkers.run(request.state.owner, work, body, self.config)

    async def _body(self, request: Request) -> bytes:
        """The body as sent, whatever its content type claims."""
        most = self.config.max_body_mb * 1e6
        refusal = Refusal(
            413,
            f"The body is over {self.config.max_body_mb:g} MB. Send less data, or have "
            "CPSO_MAX_BODY_MB raised.",
        )
        if int(request.headers.get("content-length", 0)) > most:
            raise refusal
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise Refusal(415, "Send the body as it is, without a Content-Encoding.")
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > most:
                raise refusal
        return bytes(body)

    async def submit(
        self,
        request: Request,
        draft_from: Callable[[bytes, Config], Draft],
        idempotency_key: str | None,
    ) -> Ref:
        draft = await self.check(request, draft_from)
        ref, wake_ups = await self.store.submit(
            request.state.owner, draft, self.config.max_queued_jobs, idempotency_key
        )
        if wake_ups:
            self._publisher.submit(self._waker.wake, wake_ups)
        log.info("%s accepted", ref.kind, extra={ref.kind: ref.id})
        return ref

    async def cancel(self, ref: Ref) -> None:
        """On return it has ended. A solver that is slow to stop leaves its last stored best."""
        await self.store.cancel(ref, at_once=False)
        if not await self.endings.wait(ref, _CANCEL_PATIENCE):
            await self.store.cancel(ref, at_once=True)
        log.info("cancel requested", extra={ref.kind: ref.id})

    async def delete(self, ref: Ref) -> None:
        await self.store.delete(ref)
        log.info("%s deleted", ref.kind, extra={ref.kind: ref.id})


def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services
