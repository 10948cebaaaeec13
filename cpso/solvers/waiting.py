"""Waits for native work in a way that a cancel, the time limit and Ctrl-C can break into."""

from concurrent.futures import Future, wait
from typing import TypeVar

from cpso.model.pausing import Pause

Value = TypeVar("Value")

_POLL_SECONDS = 0.02


def result_of(future: Future[Value], pause: Pause) -> Value:
    while not wait([future], _POLL_SECONDS).done:
        pause()
    return future.result()
