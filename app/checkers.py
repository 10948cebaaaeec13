"""Processes that do the API's heavy work, so that a large request holds up nobody's polls."""

import asyncio
import signal
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from anyio import BrokenWorkerProcess, CapacityLimiter, fail_after, to_process

from app import checks
from app.errors import Refusal
from cpso.errors import Fault, InvalidProblem
from worker.config import Config

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_KEPT_WARM = 2  # so that one slow request does not make the next wait for a process to start


class Checkers:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._limiter = CapacityLimiter(config.checkers)

    async def warm_up(self) -> None:
        starts = (
            to_process.run_sync(_in_checker, checks.warm_up, self._config, limiter=self._limiter)
            for _ in range(_KEPT_WARM)
        )
        await asyncio.gather(*starts)

    async def run(self, work: Callable[[*Arguments], T], *args: *Arguments) -> T:
        # One process may have been killed while idle. If a second dies, it is the request's doing.
        for _ in range(2):
            try:
                return await self._run_once(work, *args)
            except (BrokenWorkerProcess, MemoryError):
                continue
        raise Refusal(503, "The process checking this request died. Try again, or a smaller model.")

    async def _run_once(self, work: Callable[[*Arguments], T], *args: *Arguments) -> T:
        seconds = self._config.max_check_seconds
        try:
            # The clock starts once it is this request's turn.
            async with self._limiter:
                with fail_after(seconds):
                    return await to_process.run_sync(
                        _in_checker, work, *args, cancellable=True, limiter=CapacityLimiter(1)
                    )
        except TimeoutError:
            detail = f"Checking this took over {seconds:g} s. Send a smaller model or study."
            raise InvalidProblem([Fault(pointer="", detail=detail)]) from None


def _in_checker(work: Callable[[*Arguments], T], *args: *Arguments) -> T:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the API, which then ends us
    return work(*args)
