"""Processes that do the API's heavy work, so that a large request holds up nobody's polls."""

import asyncio
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar, TypeVarTuple

from anyio import BrokenWorkerProcess, CapacityLimiter, fail_after, to_process

from app import checks
from app.errors import Refusal
from cpso.errors import Fault, InvalidProblem
from worker.config import Config
from worker.processes import die_with_parent

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_KEPT_WARM = 2  # so that one slow request does not make the next wait for a process to start


class Checkers:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._limiter = CapacityLimiter(config.checkers)

    async def warm_up(self) -> None:
        await asyncio.gather(*(self.run(checks.warm_up, self._config) for _ in range(_KEPT_WARM)))

    async def run(self, work: Callable[[*Arguments], T], *args: *Arguments) -> T:
        # Each idle process may have been killed. If a new one dies too, it is the request's doing.
        for _ in range(self._config.checkers + 1):
            with suppress(BrokenWorkerProcess, MemoryError):
                return await self._run_once(work, *args)
        raise Refusal(503, "The process checking this request died. Try again, or a smaller model.")

    async def _run_once(self, work: Callable[[*Arguments], T], *args: *Arguments) -> T:
        seconds = self._config.max_check_seconds
        try:
            # The clock starts once it is this request's turn.
            async with self._limiter:
                with fail_after(seconds):
                    call = partial(_in_checker, os.getpid(), partial(work, *args))
                    no_wait = CapacityLimiter(1)
                    return await to_process.run_sync(call, cancellable=True, limiter=no_wait)
        except TimeoutError:
            detail = f"Checking this took over {seconds:g} s. Send a smaller model or study."
            raise InvalidProblem([Fault(pointer="", detail=detail)]) from None


def _in_checker(api: int, work: Callable[[], T]) -> T:
    die_with_parent(api)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the API, which then ends us
    return work()
