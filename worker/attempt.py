"""One attempt at a job: runs the engine, and stores what it reports."""

import logging
import math
import sys
import time
from collections.abc import Callable
from typing import TypeVar

from cpso.engine.driver import run
from cpso.engine.observer import Interruption, Suspended, Update
from cpso.lowering.checking import check, validate_document
from cpso.model import compiled
from cpso.model.model import Model
from cpso.schema.jobs import Status
from cpso.schema.limits import Limits
from cpso.schema.problem import Problem
from worker.config import Config
from worker.slot import Slot
from worker.store.errors import StoreUnavailable
from worker.store.worker_store import Claim, WorkerStore

log = logging.getLogger(__name__)

T = TypeVar("T")

# Seconds. A frozen Redis holds each try for two, and the search should still get most of the time.
_PAUSE_AFTER_FAILED_WRITE = 3.0
# The API has applied its limits. A job that it accepted is solved whatever this worker's are.
ACCEPTED = Limits(
    variables=sys.maxsize,
    constraints=sys.maxsize,
    terms=sys.maxsize,
    swarm_cells=sys.maxsize,
    expression_length=sys.maxsize,
    table_cells=sys.maxsize,
)
INTERNAL_ERROR = (
    "The solver hit an internal error ({}). Its best point so far is kept. Another method or seed "
    "may avoid it; the service's log has the details under this job's id."
)


def out_of_memory(config: Config) -> str:
    return (
        f"The solver ran out of memory: it may use {config.max_memory_mb:g} MB. Its best point so "
        "far is kept. Use a smaller population or model, or have CPSO_MAX_MEMORY_MB raised."
    )


def until_stored(write: Callable[[], T]) -> T:
    """Repeats a write for as long as Redis is away."""
    while True:
        try:
            return write()
        except StoreUnavailable:
            time.sleep(0.25)


class Attempt:
    """The engine's observer for one claim."""

    wants_checkpoints = True

    def __init__(self, claim: Claim, slot: Slot, store: WorkerStore, config: Config) -> None:
        self._claim, self._slot, self._store, self._config = claim, slot, store, config
        self._log = logging.LoggerAdapter(log, {"job": claim.job_id, "attempt": claim.attempt})
        self._time_limit = 0.0
        self._running = False
        self._next_write = 0.0

    def interruption(self) -> Interruption | None:
        if self._slot.stop_token == self._claim.token:
            return "cancel"
        return "suspend" if self._slot.retiring else None

    def update(self, update: Update) -> None:
        self._claim.news.add(update)
        now = time.monotonic()
        if not self._running:
            self._running = True
            time_left = max(self._time_limit - update.progress.elapsed, 0)
            self._slot.deadline = now + time_left + self._config.overrun_seconds
        # The first update has no news, and the last is stored with the job's end.
        is_last = update.best is not None and update.best.stop_reason is not None
        is_first = update.best is None and not update.progress.evaluations
        if is_first or is_last or now < self._next_write:
            return
        try:
            if self._store.report(self._claim.token, self._claim.news) != "go":
                self._slot.stop_token = self._claim.token
        except StoreUnavailable:
            self._next_write = time.monotonic() + _PAUSE_AFTER_FAILED_WRITE
        self._slot.deadline += time.monotonic() - now  # waiting for Redis is not being stuck

    def carry_out(self) -> None:
        self._log.info("job resumed" if self._claim.checkpoint else "job started")
        try:
            self._end(self._solve())
        except Suspended:
            self._end(Status.QUEUED)
        except MemoryError:
            self._end(Status.FAILED, out_of_memory(self._config))
        except Exception as error:
            self._log.exception("solver error")
            self._end(Status.FAILED, INTERNAL_ERROR.format(type(error).__name__))

    def _solve(self) -> Status:
        config = self._config
        self._slot.deadline = time.monotonic() + config.max_check_seconds + config.overrun_seconds
        model = self._model()
        self._time_limit = model.problem.settings.time_limit
        self._slot.deadline += self._time_limit
        result = run(model, self, self._claim.checkpoint)  # its last update carries the result
        return Status.CANCELLED if result.stop_reason == "cancelled" else Status.COMPLETED

    def _model(self) -> Model:
        began, data = time.monotonic(), self._claim.compiled
        document = self._claim.problem.document()
        if data and compiled.is_readable(data):
            return compiled.from_bytes(data, validate_document(Problem, document), began)
        return check(document, ACCEPTED)

    def _end(self, status: Status, reason: str = "") -> None:
        self._slot.deadline = math.inf
        claim = self._claim
        verdict = until_stored(lambda: self._store.report(claim.token, claim.news, status, reason))
        if verdict == "refused":
            self._log.info("job was no longer ours")
        else:
            self._log.info("job handed back" if status == Status.QUEUED else f"job {status}")
