"""A child process for the solvers that can be neither stopped in time nor kept quiet.

It can be killed at a cancel or the time limit, and if it crashes, the run goes on without it.
Starting one takes a fifth of a second, so those that are idle are kept for the next run.
"""

import atexit
import contextlib
import math
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic

from cpso.model.pausing import Pause
from cpso.solvers.messages import Order, Report, Task
from cpso.solvers.waiting import result_of

_MOST_IDLE = 2  # one for the proof, and one for sub-problems
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

Process = subprocess.Popen[bytes]
_idle: list[Process] = []


class Conversation:
    """One task in a sidecar. It works only while `turn` waits for it."""

    def __init__(self, task: Task, pause: Pause, longest_turn: float = math.inf) -> None:
        """A turn of more seconds than that ends the task, as a crash would."""
        self._longest_turn = longest_turn
        self._task: Task | None = task
        self._pause = pause
        self._process: Process | None = None
        self._is_waiting = False
        """The sidecar is in the task, and waits for an order."""

    def turn(self, order: Order | None = None) -> Report:
        """The first turn needs no order: the task has it."""
        message, self._task = self._task or order or Order(), None
        try:
            self._process = process = self._process or _take()
        except OSError:
            return Report(ended=True)
        overdue, report = monotonic() + self._longest_turn, None

        def pause() -> None:
            self._pause()
            if monotonic() > overdue:
                process.kill()

        with ThreadPoolExecutor(1) as thread:
            try:
                report = result_of(thread.submit(_exchange, process, message), pause)
            finally:
                if report is None:
                    process.kill()
                    thread.shutdown()
                    self._process = None
                    _end(process)
        if report is None:
            return Report(ended=True)
        self._is_waiting = not report.ended
        if report.ended:
            self.close()
        return report

    def close(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        if len(_idle) < _MOST_IDLE and (not self._is_waiting or _send(process, None)):
            _idle.append(process)
        else:
            _end(process)


def _take() -> Process:
    with contextlib.suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            _end(process)
        return process
    path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "cpso.solvers.sidecar_main"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
        start_new_session=True,  # Ctrl-C at a terminal is for the parent to act on
    )


def _send(process: Process, message: object) -> bool:
    assert process.stdin
    try:
        pickle.dump(message, process.stdin)
        process.stdin.flush()
    except OSError:
        return False
    return True


def _exchange(process: Process, message: object) -> Report | None:
    """None if the process has died."""
    assert process.stdout
    try:
        report: Report | None = pickle.load(process.stdout) if _send(process, message) else None
    except (EOFError, OSError, pickle.UnpicklingError):
        return None
    return report


def _end(process: Process) -> None:
    process.kill()
    with contextlib.suppress(OSError), process:
        pass


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
