"""Shows a run's progress, and notes a request to stop it."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cpso.engine.observer import Interruption, Update
from cpso.progress_bar import ProgressBar
from cpso.schema.problem import Problem


@dataclass
class Watcher:
    """The run's observer: it moves the bar, and turns the first Ctrl-C into a cancel."""

    wants_checkpoints: bool = False
    interrupted: bool = False
    bar: ProgressBar | None = None

    def interruption(self) -> Interruption | None:
        return "cancel" if self.interrupted else None

    def update(self, update: Update) -> None:
        if self.bar:
            self.bar.show(update.progress)

    @contextmanager
    def watching(self, problem: Problem) -> Iterator[ProgressBar]:
        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, earlier[signal.SIGINT])  # a second Ctrl-C quits at once

        numbers = [signal.SIGINT]
        if problem.outputs:  # we must live to end the commands, which get no signal of ours
            numbers += _other_requests_to_stop()
        earlier = {number: signal.signal(number, interrupt) for number in numbers}
        try:
            with ProgressBar(problem.settings, bool(problem.outputs)) as self.bar:
                yield self.bar
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)


def _other_requests_to_stop() -> list[signal.Signals]:
    """SIGTERM, and the closing of the terminal unless that is ignored, as under nohup."""
    hang_up = getattr(signal, "SIGHUP", None)
    is_heeded = hang_up and signal.getsignal(hang_up) != signal.SIG_IGN
    return [signal.SIGTERM, hang_up] if hang_up and is_heeded else [signal.SIGTERM]
