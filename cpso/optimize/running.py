"""Runs one problem document, in this process or on a service."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from threading import Event
from typing import TYPE_CHECKING, Any

from cpso.local import solve
from cpso.lowering.checking import check
from cpso.optimize.functions import Functions
from cpso.optimize.monitor import Monitor
from cpso.schema.problem import Settings
from cpso.schema.result import Result
from cpso.trials.loop import Batches, run_trials

if TYPE_CHECKING:
    from cpso.client.client import Client
    from cpso.schema.jobs import Job

Workers = int | Executor | Callable[..., Any]
"""A number of threads, -1 for one for each core, an executor, or a function like `map`."""

_POLL_SECONDS = 0.25
# Points in one call of a vectorized function. A larger batch is chosen with less knowledge.
_BATCH = 8


@dataclass
class Runner:
    """Where and how the runs of one call take place."""

    monitor: Monitor
    workers: Workers = 1
    client: "Client | None" = None
    log: str | os.PathLike[str] | None = None
    shows_progress: bool = False
    vectorized: bool = False

    def __post_init__(self) -> None:
        if self.workers == -1:
            self.workers = os.cpu_count() or 1
        if not (isinstance(self.workers, Executor) or callable(self.workers) or self.workers >= 1):
            raise ValueError(f"`workers` is {self.workers}. Give 1 or more, -1, or an executor.")
        if self.client and self.log is not None:
            raise ValueError("A service keeps the trials itself. Give `log` or `client`, not both.")

    @contextmanager
    def progress_bar(self, settings: dict[str, Any], is_traced: bool) -> Iterator[None]:
        """Shows one meanwhile, if it was asked for."""
        with ExitStack() as stack:
            if self.shows_progress:
                from cpso.progress_bar import ProgressBar  # loaded late: few calls show a bar

                bar = ProgressBar(Settings(**settings), has_trials=not is_traced)
                self.monitor.bar = stack.enter_context(bar)
            yield

    def run(self, document: dict[str, Any], functions: Functions) -> Result:
        monitor = self.monitor
        monitor.hears_of_trials = "outputs" in document
        evaluate, workers = self._evaluation(functions)
        if self.client:
            return self._on_service(self.client, document, evaluate, workers)
        if "outputs" not in document:
            return solve(document, observer=monitor if monitor.is_needed else None)
        model = check(document, allow_outputs=True)
        return run_trials(
            model,
            evaluate,
            workers,
            self.log,
            monitor if monitor.bar else None,
            on_trial=lambda trial: monitor.trial(trial.x, trial.objective, trial.feasible),
            batches=self._batches(model.problem.settings, functions) if self.vectorized else None,
        )

    def _batches(self, settings: Settings, functions: Functions) -> Batches:
        """For the paper's swarm, a batch is a generation."""
        monitor, population = self.monitor, settings.resolved().population
        size = _BATCH if settings.method == "auto" or not population else population
        return Batches(
            lambda: int(max(min(size, monitor.most_trials - monitor.trials), 1)),
            functions.prepare_batch,
        )

    def _evaluation(self, functions: Functions) -> tuple[Callable[..., Any], int | Executor]:
        workers = self.workers
        if isinstance(workers, int | Executor):
            return functions, workers
        if not callable(workers):
            return functions, int(workers)
        # Points are proposed one at a time, so each thread maps over a list of one.
        count = 1 if workers is map else os.cpu_count() or 1
        return lambda x: next(iter(workers(functions, [x]))), count

    def _on_service(
        self,
        client: "Client",
        document: dict[str, Any],
        evaluate: Callable[..., Any],
        workers: int | Executor,
    ) -> Result:
        from cpso.client.client import result_of  # loaded late: a local call needs no HTTP
        from cpso.client.transport import ServiceError

        job = client.submit(document)
        try:
            with self._watching(client, job):
                if "outputs" in document:
                    client.work(job, evaluate, workers=workers)
                return result_of(client.wait(job))
        except BaseException:
            with suppress(ServiceError):
                client.cancel(job)
            raise

    @contextmanager
    def _watching(self, client: "Client", job: "Job") -> Iterator[None]:
        """Tells the monitor of the job's progress from another thread, while this one evaluates."""
        monitor, has_ended = self.monitor, Event()

        def watch() -> None:
            trials = 0
            try:
                while not monitor.stopped_by and not has_ended.wait(_POLL_SECONDS):
                    state = client.job(job)
                    if monitor.bar and state.progress:
                        monitor.bar.show(state.progress)
                    if monitor.hears_of_trials:
                        for trial in client.trials(job, after=trials):
                            trials += 1
                            monitor.trial(trial.x, trial.objective, trial.feasible)
                    elif state.result:
                        monitor.offer(monitor.box.vector(state.result.x), state.result.objective)
            finally:
                if not has_ended.is_set():
                    client.cancel(job)

        with ThreadPoolExecutor(1) as pool:
            watcher = pool.submit(watch) if monitor.is_needed else None
            try:
                yield
            finally:
                has_ended.set()
        if watcher:
            watcher.result()  # raises what the callback raised
