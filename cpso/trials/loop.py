"""Runs a search in this process: proposes points, has a function evaluate them, and tells."""

import math
import os
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any

from cpso.engine.observer import Observer
from cpso.model.model import Model
from cpso.schema.errors import InvalidProblem
from cpso.schema.result import Result, StopReason
from cpso.trials.calls import NOT_THE_POINTS_FAULT, Evaluate, error_text, width_of, with_arrays
from cpso.trials.log import TrialLog
from cpso.trials.records import FinishedTrial, Trial, read_outputs
from cpso.trials.resume import resumed
from cpso.trials.search import TrialSearch

OnTrial = Callable[[FinishedTrial], bool | None]

_UPDATE_SECONDS = 0.15  # between updates, and between looks at the observer while trials run


@dataclass(frozen=True)
class Batches:
    """For an `evaluate` that is quicker if it first works on several points together."""

    size: Callable[[], int]
    """The most points that the next batch may have."""
    prepare: Callable[[list[dict[str, Any]]], None]
    """Gets the points of a batch, before `evaluate` is called for each."""


def run_trials(
    model: Model,
    evaluate: Evaluate,
    workers: int | Executor = 1,
    log: str | os.PathLike[str] | None = None,
    observer: Observer | None = None,
    *,
    on_trial: OnTrial | None = None,
    batches: Batches | None = None,
    complete: bool = False,
) -> Result:
    """Search a model with outputs, which `evaluate` supplies.

    One worker calls it in this thread, and more call it in as many threads. An exception at the
    first point is raised, and a later one fails that trial. `on_trial` sees each finished trial,
    and cancels the run by returning True. Trials that are running at the end are not waited for.
    `batches` applies only with one worker.
    """
    with ExitStack() as stack:
        executor = None
        if isinstance(workers, Executor):
            executor, width = workers, width_of(workers)
        elif (width := workers) < 1:
            raise ValueError(f"'workers' is {workers}. Give 1 or more, or an executor.")
        elif width > 1:
            executor = ThreadPoolExecutor(width, thread_name_prefix="cpso-trial")
            stack.callback(executor.shutdown, wait=False)
        trial_log = None
        if log is not None:
            trial_log = TrialLog(log)
            stack.callback(trial_log.close)
        search = resumed(model, trial_log) if trial_log else TrialSearch(model)
        loop = _Loop(search, evaluate, trial_log, observer, on_trial)
        reason = loop.run_on(executor, width) if executor else loop.run_here(batches)
    loop.set_the_clock()
    result = search.result(reason, complete=complete)
    if observer:
        observer.update(search.update(result))
    return result


class _Loop:
    """One run's traffic between the search, the function, the log and the observer."""

    def __init__(
        self,
        search: TrialSearch,
        evaluate: Evaluate,
        log: TrialLog | None,
        observer: Observer | None,
        on_trial: OnTrial | None,
    ) -> None:
        self.search, self.evaluate, self.log = search, evaluate, log
        self.observer, self.on_trial = observer, on_trial
        self.unfinished = search.pending
        """Trials that were running when the logged run was interrupted."""
        self.first = 1 if search.proposed == len(self.unfinished) else None
        """The id of the trial whose exception stops the run."""
        self.has_succeeded = False
        self.began, self.update_due, self.cancelled = monotonic(), 0.0, False
        # The default limit is for the search's own work: a simulator may well take hours.
        settings = search.model.problem.settings
        is_limited = "time_limit" in settings.model_fields_set
        self.deadline = self.began + settings.time_limit if is_limited else math.inf

    def run_here(self, batches: Batches | None) -> StopReason:
        while not (reason := self.poll()):
            trials = self.next_trials(batches.size() if batches else 1)
            if batches:
                batches.prepare([trial.x for trial in trials])
            for trial in trials:
                self.finish(trial, partial(self.evaluate, with_arrays(trial.x)))
        return reason

    def run_on(self, executor: Executor, width: int) -> StopReason:
        running: dict[Future[Any], Trial] = {}
        held: set[Future[Any]] = set()
        try:
            while not (reason := self.poll()):
                for trial in self.next_trials(width - len(running)):
                    running[executor.submit(self.evaluate, with_arrays(trial.x))] = trial
                wait(running.keys() - held, _UPDATE_SECONDS, FIRST_COMPLETED)
                ended = [future for future in running if future.done()]
                held = self.held_back(running, ended)
                for future in ended:
                    if future not in held:
                        self.finish(running.pop(future), future.result)
            return reason
        finally:
            for future, trial in running.items():
                if not future.cancel() and future.done() and self.has_outputs(future):
                    with suppress(Exception):  # whatever ended the run is the error to show
                        self.finish(trial, future.result)

    def has_outputs(self, future: Future[Any]) -> bool:
        try:
            return (
                not future.exception() and read_outputs(self.search.model, future.result()).size > 0
            )
        except InvalidProblem:
            return False

    def held_back(
        self, running: dict[Future[Any], Trial], ended: list[Future[Any]]
    ) -> set[Future[Any]]:
        """Failures that wait for the first trial. If it fails too, the function has a mistake,
        and they should be neither logged nor counted."""
        is_open = any(t.id == self.first and f not in ended for f, t in running.items())
        if self.has_succeeded or not is_open or any(map(self.has_outputs, ended)):
            return set()
        return set(ended)

    def next_trials(self, count: int) -> list[Trial]:
        again, self.unfinished = self.unfinished[:count], self.unfinished[count:]
        return again + self.search.propose(count - len(again))

    def finish(self, trial: Trial, outcome: Callable[[], Any]) -> None:
        outputs = error = None
        try:
            outputs = outcome()
            read_outputs(self.search.model, outputs)
        except Exception as raised:
            if trial.id == self.first or isinstance(raised, NOT_THE_POINTS_FAULT):
                raise
            if self.is_interrupted():  # the interruption may be what ended the evaluation
                return
            error = error_text(raised)
        self.set_the_clock()
        finished = self.search.tell(trial.id, outputs, error)
        self.has_succeeded |= error is None
        if self.log:
            self.log.append(finished, self.search.proposed)
        if self.on_trial and self.on_trial(finished):
            self.cancelled = True

    def set_the_clock(self) -> None:
        self.search.waited = max(monotonic() - self.began - self.search.elapsed, self.search.waited)

    def is_interrupted(self) -> bool:
        return self.cancelled or bool(self.observer and self.observer.interruption())

    def poll(self) -> StopReason | None:
        """Send an update if one is due, and give a reason if the run is over."""
        now = monotonic()
        if self.observer and now >= self.update_due:
            self.set_the_clock()
            self.observer.update(self.search.update())
            self.update_due = monotonic() + _UPDATE_SECONDS
        if self.is_interrupted():
            return "cancelled"
        return self.search.stop_reason or ("time_limit" if now >= self.deadline else None)
