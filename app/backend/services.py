"""What one API process holds, and the steps that jobs and studies share."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from fastapi import Request

from app.backend.checkers import Checkers
from app.backend.courier import Courier
from app.backend.endings import Endings
from app.backend.receivers import Receivers, with_webhook
from app.http.errors import Refusal
from worker.celery_app import TASKS, Waker
from worker.config import Config
from worker.store.api_store import Allowance, ApiStore, Ref
from worker.store.errors import StoreUnavailable
from worker.store.inspection import inspect_store
from worker.store.records import Draft
from worker.store.scripts import STEP_QUEUE, WAKE_QUEUE
from worker.store.trial_store import TrialStore

log = logging.getLogger(__name__)

T = TypeVar("T")

_CANCEL_PATIENCE = 0.7  # seconds for a solver to write its last result; a cancel has one in all
_STORED_MB = 2000  # for each key, if neither the operator nor Redis sets a limit


class Services:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.store = ApiStore(config.store_url)
        self.trials = TrialStore(self.store.connection)
        self.checkers = Checkers(config)
        self.endings = Endings(self.store)
        self._receivers = Receivers(config.webhook_hosts)
        self.allowance = Allowance(
            config.max_queued_jobs,
            round((config.max_stored_mb or _STORED_MB) * 1e6),
            shares=0 if config.max_stored_mb else max(len(config.api_keys), 1),
        )
        self._wakers = {queue: Waker(config.store_url, queue) for queue in TASKS}
        self._publisher = ThreadPoolExecutor(1, "waker")  # Celery can only publish by blocking

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        duties = [self.endings.listen(), self._inspect_store(), self._deliver_webhooks()]
        tasks = list(map(asyncio.create_task, duties))
        for waker in self._wakers.values():
            self._publisher.submit(waker.wake, 0)  # loads Celery's transport ahead of time
        await self.checkers.warm_up()
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            self._publisher.shutdown(cancel_futures=True)
            await self.store.close()

    async def _inspect_store(self) -> None:
        while True:
            with suppress(StoreUnavailable):
                return await asyncio.to_thread(inspect_store, self.config.store_url)
            await asyncio.sleep(1)

    async def _deliver_webhooks(self) -> None:
        if secret := self.config.webhook_secret:
            timeout = self.config.webhook_timeout_seconds
            await Courier(self.store, self._receivers, secret.get_secret_value(), timeout).run()

    async def check(self, request: Request, work: Callable[[bytes, Config], T]) -> T:
        """What a checker process makes of the request's body."""
        body = await self.body(request)
        return await self.checkers.run(request.state.owner, work, body, self.config)

    async def body(self, request: Request) -> bytes:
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
        webhook: str | None,
    ) -> Ref:
        owner, url = request.state.owner, self._receivers.check(webhook) if webhook else None
        draft = await self.check(request, draft_from)
        if url:
            draft = with_webhook(draft, owner, url, self.config.webhook_retry_seconds)
        ref, wake_ups = await self.store.submit(owner, draft, self.allowance, idempotency_key)
        self.wake(STEP_QUEUE if draft.has_outputs else WAKE_QUEUE, wake_ups)
        log.info("%s accepted", ref.kind, extra={ref.kind: ref.id})
        return ref

    def wake(self, queue: str, processes: int) -> None:
        if processes:
            self._publisher.submit(self._wakers[queue].wake, processes)

    async def cancel(self, ref: Ref) -> None:
        """On return it has ended. A solver that is slow to stop leaves its last stored best."""
        self.wake(STEP_QUEUE, await self.store.cancel(ref, at_once=False))
        if not await self.endings.wait(ref, _CANCEL_PATIENCE):
            await self.store.cancel(ref, at_once=True)
        log.info("cancel requested", extra={ref.kind: ref.id})

    async def delete(self, ref: Ref) -> None:
        await self.store.delete(ref)
        log.info("%s deleted", ref.kind, extra={ref.kind: ref.id})


def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services
