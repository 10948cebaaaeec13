"""Lets any number of requests wait for jobs to end, or to have points, on one subscription."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from worker.store.api_store import ApiStore, Ref
from worker.store.errors import StoreUnavailable

# Seconds. An announcement is lost if Redis restarts, and a waiting client must hear of an outage.
LOOK_AGAIN = 0.5


class Endings:
    def __init__(self, store: ApiStore) -> None:
        self._store = store
        self._watchers: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self.closing = False

    async def listen(self) -> None:
        while True:
            try:
                async for message in self._store.endings():
                    for ended in self._watchers.get(message, ()):
                        ended.set()
            except StoreUnavailable:
                await asyncio.sleep(LOOK_AGAIN)

    def stop_waiting(self) -> None:
        self.closing = True

    async def wait(self, ref: Ref, seconds: float) -> bool:
        """Whether the job or study has ended within the time."""
        deadline = time.monotonic() + seconds
        with self.watch(ref.id) as ended:
            while not (await self._store.status(ref)).finished:
                time_left = deadline - time.monotonic()
                if time_left <= 0 or self.closing:
                    return False
                with suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), min(time_left, LOOK_AGAIN))
                    break
        return True

    @contextmanager
    def watch(self, message: str) -> Iterator[asyncio.Event]:
        """An event that is set whenever this is announced."""
        ended = asyncio.Event()
        self._watchers[message].add(ended)
        try:
            yield ended
        finally:
            self._watchers[message].remove(ended)
            if not self._watchers[message]:
                del self._watchers[message]
