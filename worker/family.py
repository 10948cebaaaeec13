"""A solver process together with the processes that it starts, seen from outside."""

import time
from contextlib import suppress

import psutil

_CENSUS_INTERVAL = 1.0  # seconds; finding the children means reading the machine's every process


class Family:
    def __init__(self, pid: int | None) -> None:
        self._head = psutil.Process(pid)
        self._children: list[psutil.Process] = []
        self._next_census = 0.0

    def holds_more_than(self, most_bytes: float) -> bool:
        """Whether its resident memory is over this."""
        if time.monotonic() >= self._next_census:
            self._take_census()
        room = most_bytes - _memory(self._head)
        # A forked child shares pages with its parent. Telling which is slow, so it is left to last.
        return all(
            sum(_memory(child, unshared=unshared) for child in self._children) > room
            for unshared in (False, True)
        )

    def kill_children(self) -> None:
        """If the solver has died already, those that were last seen."""
        self._take_census()
        for process in self._children:
            with suppress(psutil.Error):
                process.kill()
        self._children = []

    def _take_census(self) -> None:
        self._next_census = time.monotonic() + _CENSUS_INTERVAL
        known = [child for child in self._children if child.is_running()]
        with suppress(psutil.Error):
            self._children = list({*known, *self._head.children(recursive=True)})


def _memory(process: psutil.Process, *, unshared: bool = False) -> int:
    if unshared:
        with suppress(psutil.Error):
            return int(process.memory_full_info().uss)
    try:
        return int(process.memory_info().rss)
    except psutil.Error:
        return 0
