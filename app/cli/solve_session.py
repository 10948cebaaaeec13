"""What `cpso solve` does: read a file, solve it here or on a service, and report."""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from app.cli.solve_command import INTERRUPTED
from app.cli.solve_output import ProgressBar, print_faults, print_json, print_note, print_result
from cpso.client.client import Client, result_of
from cpso.client.transport import ServiceError
from cpso.engine.observer import Interruption, Update
from cpso.formats.files import read_document, read_file
from cpso.schema.errors import InvalidProblem
from cpso.schema.problem import Problem
from cpso.schema.result import Result

FEASIBLE, INFEASIBLE, BAD_INPUT, NO_RESULT = range(4)

_OVERRIDES = ("method", "seed", "time_limit")
_POLL_SECONDS = 0.25
# A mistyped address should fail soon; an accepted job is worth waiting out a restart for.
_RETRY_SUBMITTING, _RETRY_FOLLOWING = 2.0, 60.0


def solve_file(args: argparse.Namespace) -> int:
    source = "standard input" if args.file == "-" else args.file
    try:
        document = _with_overrides(_read(args.file), args)
    except OSError as error:
        print_note(f"Cannot read {source}: {error.strerror}. Give the path of a problem file.")
        return BAD_INPUT
    except InvalidProblem as error:
        print_faults(source, "error", error.faults)
        return BAD_INPUT
    try:
        submitter = None if args.url is None else Client(args.url, retry_for=_RETRY_SUBMITTING)
    except ValueError as error:
        print_note(str(error))
        return BAD_INPUT

    watcher = _Watcher()
    try:
        if submitter is None:
            problem, result = _solve_here(document, source, watcher)
        else:
            with submitter, Client(args.url, retry_for=_RETRY_FOLLOWING) as follower:
                problem, result = _solve_there(submitter, follower, document, source, watcher)
    except InvalidProblem as error:
        print_faults(source, "error", error.faults)
        return BAD_INPUT
    except ServiceError as error:
        print_note(str(error))
        return INTERRUPTED if watcher.interrupted else NO_RESULT
    if args.json:
        print_json(result)
    else:
        print_result(problem, result)
    return FEASIBLE if result.feasible else INFEASIBLE


def _read(file: str) -> dict[str, Any]:
    document = read_document(sys.stdin.buffer.read()) if file == "-" else read_file(file)
    # The benchmarks' files and the entries of /v1/examples keep their problem under this key.
    wrapped = document.get("problem")
    return wrapped if isinstance(wrapped, dict) and "variables" not in document else document


def _with_overrides(document: dict[str, Any], args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in _OVERRIDES if getattr(args, name) is not None}
    settings = document.get("settings", {})
    if not given or not isinstance(settings, dict):
        return document
    return document | {"settings": settings | given}


@dataclass
class _Watcher:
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
            signal.signal(signal.SIGINT, earlier)  # a second Ctrl-C quits at once

        earlier = signal.signal(signal.SIGINT, interrupt)
        try:
            with ProgressBar(problem.settings) as self.bar:
                yield self.bar
        finally:
            signal.signal(signal.SIGINT, earlier)


def _solve_here(document: Any, source: str, watcher: _Watcher) -> tuple[Problem, Result]:
    # Imported here, since a run on a service needs none of the solvers.
    from cpso.engine.driver import run
    from cpso.model.checking import check

    model = check(document)
    print_faults(source, "warning", model.warnings)
    with watcher.watching(model.problem):
        return model.problem, run(model, watcher)


def _solve_there(
    submitter: Client, follower: Client, document: Any, source: str, watcher: _Watcher
) -> tuple[Problem, Result]:
    job = submitter.submit(document)
    print_faults(source, "warning", job.warnings)
    problem = follower.problem(job)
    with watcher.watching(problem) as bar:
        print_note(f"Job {follower.url}/#/jobs/{job.id}")
        while not job.status.finished:
            bar.show(job.progress)
            job = (
                follower.cancel(job)
                if watcher.interrupted
                else follower.job(job, wait=_POLL_SECONDS)
            )
    return problem, result_of(job)
