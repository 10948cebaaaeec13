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
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from threading import Event, Thread
from time import monotonic

from cpso.model.pausing import Pause
from cpso.solvers.messages import Order, Report, Task
from cpso.solvers.waiting import result_of

_MOST_IDLE = 3  # one for the proof, and two for sub-problems
_HANDING_OVER = 0.02  # seconds; a busy caller would keep the order from being sent
_LAST_MOMENT = 0.3  # seconds
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

Process = subprocess.Popen[bytes]
_idle: list[Process] = []


class Conversation:
    """One task in a sidecar. It works only on the turns that it is given."""

    def __init__(self, task: Task, pause: Pause, longest_turn: float = math.inf) -> None:
        """A wait of more seconds than that ends the task, as a crash would."""
        self._longest_turn = longest_turn
        self._task: Task | None = task
        self._pause = pause
        self._process: Process | None = None
        self._turn: Future[Report | None] | None = None
        self._is_waiting = False
        """The sidecar is in the task, and waits for an order."""
        self.was_given_up = False

    @property
    def has_begun(self) -> bool:
        return self._turn is not None

    def begin(self, order: Order | None = None) -> None:
        """Starts a turn, and lets the caller work meanwhile. The task has the first order."""
        message, self._task = self._task or order or Order(), None
        with contextlib.suppress(OSError):
            self._process = self._process or _take()
        thread, started = ThreadPoolExecutor(1), Event()
        self._turn = thread.submit(_exchange, self._process, message, started)
        thread.shutdown(wait=False)
        started.wait(_HANDING_OVER)

    def turn(self, order: Order | None = None) -> Report:
        """The report of the turn that has begun, or else of one with this order."""
        if self._turn is None:
            self.begin(order)
        assert self._turn
        turn, self._turn, process = self._turn, None, self._process
        overdue, report = monotonic() + self._longest_turn, None

        def pause() -> None:
            self._pause()
            if process and monotonic() > overdue:
                self.was_given_up = True
                process.kill()

        try:
            report = result_of(turn, pause)
        finally:
            if process and report is None:
                process.kill()
                wait([turn])
                self._process = None
                _end(process)
        if report is None:
            return Report(ended=True)
        self._is_waiting = not report.ended
        if report.ended:
            self.close()
        return report

    def close(self) -> None:
        process, turn, self._process, self._turn = self._process, self._turn, None, None
        if process and turn:
            _release_after(turn, process)
        elif process:
            _release(process, self._is_waiting)


def _release(process: Process, is_waiting: bool) -> None:
    if len(_idle) < _MOST_IDLE and (not is_waiting or _send(process, None)):
        _idle.append(process)
    else:
        _end(process)


def _release_after(turn: Future[Report | None], process: Process) -> None:
    """For a turn that nobody waits for. It has a moment to end, which saves starting a process."""

    def release() -> None:
        if wait([turn], _LAST_MOMENT).done and (report := turn.result()):
            _release(process, not report.ended)
        else:
            process.kill()
            wait([turn])
            _end(process)

    Thread(target=release).start()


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


def _exchange(process: Process | None, message: object, started: Event) -> Report | None:
    """None if there is no process, or it has died."""
    is_sent = process is not None and _send(process, message)
    started.set()
    if not (is_sent and process and process.stdout):
        return None
    try:
        report: Report = pickle.load(process.stdout)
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
