"""The worker's main process. It restarts solvers, enforces their limits, renews their leases."""

import logging
import math
import os
import secrets
import socket
import sys
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from multiprocessing.connection import wait

from cpso.schema.jobs import Status
from worker.attempt import out_of_memory
from worker.celery_app import TASKS, Waker
from worker.config import CannotStart, Config
from worker.family import Family
from worker.processes import StopRequest, describe_exit
from worker.slot import Slot
from worker.solver import run_solver
from worker.store.errors import StoreUnavailable
from worker.store.inspection import inspect_store
from worker.store.scripts import STEP_QUEUE, WAKE_QUEUE
from worker.store.worker_store import Load, News, WorkerStore

log = logging.getLogger(__name__)

_TICK = 0.1
_HEARTBEAT = 1.0
_PATIENCE = 3.0  # seconds for a solver to stop when asked, before it is killed
_LEAST_LIFETIME = 1.0  # so that a solver that cannot start is not forked in a tight loop
# The steps of searches over outputs have processes of their own. A step takes milliseconds and
# evaluators wait for it, so it must not queue behind a job that may run for an hour.
_SLOTS_PER_STEPPER = 4
# Forking shares the numerical libraries' memory, and replaces a solver at once.
_CONTEXT = get_context("fork") if sys.platform == "linux" else get_context("spawn")


@dataclass(frozen=True)
class _Orphan:
    """What is to become of a job whose solver is gone. With no ending, it has lost an attempt."""

    token: int
    job_id: str
    ending: Status | None
    reason: str


class _Solver:
    """A solver process, seen from outside. Its queue says whether it takes jobs or steps."""

    def __init__(self, config: Config, queue: str) -> None:
        self._config, self.queue = config, queue
        self.slot: Slot = _CONTEXT.RawValue(Slot)
        arguments = config, queue, self.slot, os.getpid()
        self.process = _CONTEXT.Process(target=run_solver, args=arguments)
        self.process.start()
        self.started = time.monotonic()
        self.family = Family(self.process.pid)
        self._asked_at = math.inf
        self._verdict: tuple[int, Status, str] | None = None

    def enforce_limits(self) -> None:
        slot, now = self.slot, time.monotonic()
        token = slot.token
        asked = slot.retiring or (token and slot.stop_token == token)
        self._asked_at = min(self._asked_at, now) if asked else math.inf
        if slot.retiring and not token:
            self._kill(token, Status.QUEUED, "")
        elif now > self._asked_at + _PATIENCE:
            self._kill(token, Status.QUEUED, "the solver did not stop when asked")
        elif 0 < slot.deadline < now:
            self._kill(token, Status.COMPLETED, "the solver overran its time limit")
        elif token and self.family.holds_more_than(self._config.max_memory_mb * 1e6):
            self._kill(token, Status.FAILED, out_of_memory(self._config))

    def orphan(self) -> _Orphan | None:
        """The job that the dead process may have held, given once."""
        token, job_id = self.slot.token, self.slot.job_id.decode()
        self.slot.token, self.slot.deadline, self.slot.ready = 0, 0, False
        if not token:
            return None
        if self._verdict is None:
            loss = f"its solver process {describe_exit(self.process.exitcode or 0)}"
            return _Orphan(token, job_id, None, loss)
        if self._verdict[0] != token:
            return _Orphan(token, job_id, Status.QUEUED, "it started as its solver was killed")
        return _Orphan(token, job_id, *self._verdict[1:])

    def _kill(self, token: int, ending: Status, reason: str) -> None:
        self._verdict = token, ending, reason
        self.family.kill_children()
        self.process.kill()
        self.process.join()


class Supervisor:
    def __init__(self, config: Config, slots: int) -> None:
        self._config = config
        self._name = f"{secrets.token_hex(4)}@{socket.gethostname()}"
        self._store = WorkerStore(config)
        self._wakers = {queue: Waker(config.store_url, queue) for queue in TASKS}
        self._stop = StopRequest()
        self._slots = slots
        queues = [STEP_QUEUE] * math.ceil(slots / _SLOTS_PER_STEPPER) + [WAKE_QUEUE] * slots
        self._solvers = [_Solver(config, queue) for queue in queues]
        self._orphans: deque[_Orphan] = deque()
        self._announced = self._inspected = False
        self._next_heartbeat = 0.0
        self._store_answers = True

    def run(self) -> None:
        """Returns after a stop signal, once every running job has been handed back."""
        log.info("worker started", extra={"worker": self._name, "slots": self._slots})
        try:
            while not self._stop:
                alive = self._watch()
                self._replace_all_but(alive)
                self._talk_to_store()
                wait([solver.process.sentinel for solver in alive], _TICK)
        finally:
            self._shut_down()

    def _watch(self) -> list[_Solver]:
        """Enforces the limits, and takes over the jobs of dead solvers. Gives the living ones."""
        alive = []
        for solver in self._solvers:
            if solver.process.is_alive():
                solver.enforce_limits()
                alive.append(solver)
                continue
            solver.family.kill_children()
            if orphan := solver.orphan():
                log.warning("solver stopped", extra={"job": orphan.job_id, "reason": orphan.reason})
                self._orphans.append(orphan)
        return alive

    def _replace_all_but(self, alive: list[_Solver]) -> None:
        for i, solver in enumerate(self._solvers):
            if solver not in alive and time.monotonic() > solver.started + _LEAST_LIFETIME:
                if solver.process.exitcode == 1 and not self._announced:
                    raise CannotStart("A solver process could not start. Its error is above.")
                solver.process.close()
                self._solvers[i] = _Solver(self._config, solver.queue)

    def _talk_to_store(self) -> None:
        try:
            if not self._inspected:
                inspect_store(self._config.store_url)
                self._inspected = True
            self._settle_orphans()
            if time.monotonic() >= self._next_heartbeat:
                self._heartbeat()
        except StoreUnavailable as error:
            if self._store_answers:
                log.warning("Redis is not answering", extra={"cause": str(error.__cause__)})
            self._store_answers = False

    def _settle_orphans(self) -> None:
        while self._orphans:
            orphan = self._orphans[0]
            if orphan.ending is None:
                self._store.lose(orphan.token, orphan.reason)
            else:
                self._store.report(orphan.token, News(), orphan.ending, orphan.reason)
            self._orphans.popleft()

    def _heartbeat(self) -> None:
        slots = [solver.slot for solver in self._solvers if solver.queue == WAKE_QUEUE]
        steppers = [solver.slot for solver in self._solvers if solver.queue == STEP_QUEUE]
        self._announced = self._announced or any(slot.ready for slot in slots)
        if not self._announced:
            self._store.ping()  # not ready to be counted, but say so if Redis is away
            return
        # The token is read first: by the time there is a deadline, the store knows that token.
        held = {token: slot for slot in slots + steppers if (token := slot.token) and slot.deadline}
        busy = sum(bool(slot.token and slot.deadline) for slot in slots)
        load = Load(len(slots), _count_idle(slots), busy, _count_idle(steppers))
        pulse = self._store.heartbeat(self._name, load, list(held))
        self._next_heartbeat = time.monotonic() + _HEARTBEAT
        if not self._store_answers:
            log.info("Redis is answering again")
        self._store_answers = True
        for token in pulse.tokens_to_stop:
            held[token].stop_token = token
        for job_id in pulse.reclaimed_jobs:
            log.warning("lease expired", extra={"job": job_id})
        for kind, record_id in map(str.split, pulse.missing_records):
            log.warning("record missing from Redis, and skipped", extra={kind: record_id})
        for queue, wake_ups in ((WAKE_QUEUE, pulse.wake_ups), (STEP_QUEUE, pulse.step_wake_ups)):
            if wake_ups:
                self._wakers[queue].wake(wake_ups)

    def _shut_down(self) -> None:
        for solver in self._solvers:
            solver.slot.retiring = True
        while self._watch():
            time.sleep(_TICK / 5)
        with suppress(StoreUnavailable):  # then the leases run out instead
            self._settle_orphans()
            self._store.leave(self._name, self._slots)
        log.info("worker stopped", extra={"worker": self._name})


def _count_idle(slots: list[Slot]) -> int:
    return sum(slot.ready and not slot.token for slot in slots)
