"""Has a command evaluate the trials of a problem with outputs, here or for a service."""

import argparse
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from app.cli.exit_status import BAD_INPUT, Unsolved
from app.cli.simulator import CommandFailed, Simulator
from app.cli.terminal import print_faults, print_note, print_quoted
from app.cli.watcher import Watcher
from cpso.client.client import Client
from cpso.client.evaluator import Evaluator
from cpso.schema import trials as served
from cpso.schema.errors import InvalidProblem
from cpso.schema.jobs import Job
from cpso.schema.problem import Problem
from cpso.schema.result import Result
from cpso.trials.log import TrialLog
from cpso.trials.records import FinishedTrial

if TYPE_CHECKING:
    from cpso.model.model import Model

_POLL_SECONDS = 0.25
_RETRY_EVALUATING = 10.0  # seconds for one request; the evaluator itself outlasts an outage
_FAILURES_SHOWN = 5  # as they happen. The result's warning counts them all
_CHARACTERS_SHOWN = 50_000  # of the standard error of the command that stopped the run


@dataclass(frozen=True)
class Simulation:
    """The user's command, and how it is to be run."""

    command: Sequence[str]
    environment: Mapping[str, str]
    workers: int
    timeout: float | None
    log: str | None

    @classmethod
    def from_options(cls, args: argparse.Namespace) -> "Simulation":
        log = getattr(args, "log", None)
        return cls(args.simulator, args.environment, args.workers or 1, args.timeout, log)

    @contextmanager
    def simulator(self, problem: Problem) -> Iterator[Simulator]:
        """No command outlives this block. Raises Unsolved if a mistake in it stops the run."""
        names = list(problem.outputs or ())
        simulator = Simulator(self.command, self.environment, names, self.timeout)
        try:
            yield simulator
        except CommandFailed as failure:
            print_note("The command failed before it had ever worked, so the run has stopped.")
            print_note(f"It was: {failure.command_line}")
            print_note(failure.reason)
            print_quoted(failure.standard_error[-_CHARACTERS_SHOWN:])
            raise Unsolved(BAD_INPUT) from None
        except InvalidProblem as error:
            print_faults("the command's last line", "error", error.faults)
            raise Unsolved(BAD_INPUT) from None
        finally:
            simulator.stop()


class _FailureNotes:
    """Prints the first few trials that fail."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, trial: FinishedTrial | served.FinishedTrial) -> None:
        self._count += trial.error is not None
        if trial.error is not None and self._count <= _FAILURES_SHOWN:
            rest = " Further failures are only counted." * (self._count == _FAILURES_SHOWN)
            print_note(f"Trial {trial.id} failed. {trial.error}{rest}")


def simulate_here(
    model: "Model", simulation: Simulation, watcher: Watcher, *, complete: bool
) -> Result:
    from cpso.trials.loop import run_trials  # loads the solvers, which a service's client does not

    # Even one command runs in a thread, so that this one shows progress and heeds Ctrl-C.
    with (
        watcher.watching(model.problem),
        ThreadPoolExecutor(simulation.workers) as threads,
        simulation.simulator(model.problem) as simulator,
    ):
        notes = _FailureNotes()
        return run_trials(
            model,
            simulator,
            threads,
            simulation.log,
            watcher,
            on_trial=notes.add,
            complete=complete,
        )


def simulate_for(
    client: Client,
    job: Job,
    problem: Problem,
    simulation: Simulation,
    watcher: Watcher,
    log: TrialLog | None = None,
) -> Job:
    """Evaluates trials until the job ends or the watcher is interrupted. Gives the job by then."""
    notes, seen = _FailureNotes(), _trials_ended(job)

    def read_new_trials() -> None:
        nonlocal seen
        for trial in client.trials(job, after=seen):
            seen += 1
            notes.add(trial)
            if log:
                log.append(FinishedTrial(**trial.model_dump(exclude={"finished_at"})))

    with (
        watcher.watching(problem) as bar,
        closing(Client(client.url, retry_for=_RETRY_EVALUATING)) as own_client,
        simulation.simulator(problem) as simulator,
    ):
        evaluator = Evaluator(own_client, job.id, simulator, simulation.workers)
        errors: list[BaseException] = []
        threading.Thread(target=_run, args=(evaluator, errors), daemon=True).start()
        try:
            while not (job.status.finished or watcher.interrupted or errors):
                bar.show(job.progress, job.trials)
                job = client.job(job, wait=_POLL_SECONDS)
                if _trials_ended(job) > seen:
                    read_new_trials()
            if errors and not watcher.interrupted:
                raise errors[0]
        finally:
            simulator.stop()
            evaluator.stop()
        if log:
            read_new_trials()
    return job


def _run(evaluator: Evaluator, errors: list[BaseException]) -> None:
    try:
        evaluator.run()
    except BaseException as error:
        errors.append(error)


def _trials_ended(job: Job) -> int:
    return job.trials.done + job.trials.failed if job.trials else 0


def with_logged_trials(document: dict[str, Any], logged: list[dict[str, Any]]) -> dict[str, Any]:
    """The problem that goes on from these trials: they are `known`, and part of its budget."""
    known, settings = document.get("known") or [], document.get("settings", {})
    if not (logged and isinstance(known, list) and isinstance(settings, dict)):
        return document  # the service names the fault
    known = known + [
        {name: trial.get(name) for name in ("x", "outputs", "error")} for trial in logged
    ]
    if (budget := str(settings.get("evaluations"))).isdecimal():
        settings = settings | {"evaluations": max(int(budget) - len(logged), 0)}
    return document | {"known": known, "settings": settings}
