"""Lets any number of requests wait for jobs to end, on one subscription and with no threads."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from worker.store.api_store import ApiStore, Ref
from worker.store.errors import StoreUnavailable

# Seconds. An announcement is lost if Redis restarts, and a waiting client must hear of an outage.
_LOOK_AGAIN = 0.5


class Endings:
    def __init__(self, store: ApiStore) -> None:
        self._store = store
        self._watchers: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self.closing = False

    async def listen(self) -> None:
        while True:
            try:
                async for record_id in self._store.endings():
                    for ended in self._watchers.get(record_id, ()):
                        ended.set()
            except StoreUnavailable:
                await asyncio.sleep(_LOOK_AGAIN)

    def stop_waiting(self) -> None:
        self.closing = True

    async def wait(self, ref: Ref, seconds: float) -> bool:
        """Whether the job or study has ended within the time."""
        deadline = time.monotonic() + seconds
        with self._watch(ref.id) as ended:
            while not (await self._store.status(ref)).finished:
                time_left = deadline - time.monotonic()
                if time_left <= 0 or self.closing:
                    return False
                with suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), min(time_left, _LOOK_AGAIN))
                    break
        return True

    @contextmanager
    def _watch(self, record_id: str) -> Iterator[asyncio.Event]:
        ended = asyncio.Event()
        self._watchers[record_id].add(ended)
        try:
            yield ended
        finally:
            self._watchers[record_id].remove(ended)
            if not self._watchers[record_id]:
                del self._watchers[record_id]
