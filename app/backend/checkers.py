"""Processes that do the API's heavy work, so that a large request holds up nobody's polls."""

import os
import signal
from asyncio import Semaphore, gather
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from traceback import format_exc
from typing import TypeVar, TypeVarTuple

from anyio import BrokenWorkerProcess, CapacityLimiter, fail_after, to_process

from app.backend import checks
from app.http.errors import Refusal
from cpso.schema.errors import refusal
from worker.config import Config
from worker.processes import die_with_parent

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_KEPT_WARM = 2  # so that one slow request does not make the next wait for a process to start


class Checkers:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._turns = Semaphore(config.checkers)
        # One key's slow requests must leave processes for the others.
        share = max(config.checkers // 2, 1) if len(config.api_keys) > 1 else config.checkers
        self._shares: defaultdict[str, Semaphore] = defaultdict(lambda: Semaphore(share))

    async def warm_up(self) -> None:
        work = partial(checks.warm_up, self._config)
        await gather(*(_in_a_process(work) for _ in range(min(_KEPT_WARM, self._config.checkers))))

    async def run(self, owner: str, work: Callable[[*Arguments], T], *args: *Arguments) -> T:
        # Each idle process may have been killed. If a new one dies too, it is the request's doing.
        for _ in range(self._config.checkers + 1):
            with suppress(BrokenWorkerProcess, MemoryError):
                async with self._shares[owner], self._turns:
                    return await self._run_once(partial(work, *args))
        raise Refusal(503, "The process checking this request died. Try again, or a smaller model.")

    async def _run_once(self, work: Callable[[], T]) -> T:
        seconds = self._config.max_check_seconds
        try:
            with fail_after(seconds):
                return await _in_a_process(work)
        except TimeoutError:
            detail = f"Checking this took over {seconds:g} s. Send a smaller model or study."
            raise refusal(detail) from None


async def _in_a_process(work: Callable[[], T]) -> T:
    """In an idle process, or else a new one. Cancelling kills it."""
    at_once = CapacityLimiter(1)
    return await to_process.run_sync(
        _as_checker, os.getpid(), work, cancellable=True, limiter=at_once
    )


def _as_checker(api: int, work: Callable[[], T]) -> T:
    die_with_parent(api)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the API, which then ends us
    try:
        return work()
    except Exception as error:
        error.add_note(format_exc())  # a traceback does not cross to the API, which logs it
        raise
