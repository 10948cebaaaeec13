"""Waits for native work in a way that a cancel, the time limit and Ctrl-C can break into."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from cpso.model.pausing import Pause

Value = TypeVar("Value")

_POLL_SECONDS = 0.02


def result_of(future: Future[Value], pause: Pause) -> Value:
    while not wait([future], _POLL_SECONDS).done:
        pause()
    return future.result()


def aside(
    work: Callable[[Callable[[Any], bool]], Value], watch: Callable[[Any], bool], pause: Pause
) -> Value:
    """Does `work` in another thread. What it asks its watcher is answered in this one.

    If `watch` or `pause` raises, the work is left behind, and is told to stop when it next asks.
    """
    questions: SimpleQueue[Any] = SimpleQueue()
    answers: SimpleQueue[bool] = SimpleQueue()

    def ask(question: Any) -> bool:
        questions.put(question)
        if not (answer := answers.get()):
            answers.put(False)  # for every later question too
        return answer

    thread = ThreadPoolExecutor(1)
    try:
        future = thread.submit(work, ask)
        future.add_done_callback(questions.put)
        while True:
            try:
                question = questions.get(timeout=_POLL_SECONDS)
            except Empty:
                pause()
                continue
            if question is future:
                result: Value = future.result()
                return result
            answers.put(watch(question))
    finally:
        answers.put(False)
        thread.shutdown(wait=False)
