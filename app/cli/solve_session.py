"""What `cpso solve` does: read a file, solve it here or on a service, and report."""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.cli.exit_status import BAD_INPUT, FEASIBLE, INFEASIBLE, INTERRUPTED, NO_RESULT
from app.cli.progress_bar import ProgressBar
from app.cli.result_csv import print_csv
from app.cli.solve_output import print_json, print_result
from app.cli.terminal import print_faults, print_note
from cpso.client.client import Client, Constraints, result_of
from cpso.client.transport import ServiceError
from cpso.engine.observer import Interruption, Update
from cpso.formats.files import read_document, read_file
from cpso.formats.tables.sources import with_tables_read
from cpso.schema.errors import Fault, InvalidProblem
from cpso.schema.problem import Problem
from cpso.schema.result import Result

_OVERRIDES = ("method", "seed", "time_limit", "gap", "prove")
_POLL_SECONDS = 0.25
# A mistyped address should fail soon; an accepted job is worth waiting out a restart for.
_RETRY_SUBMITTING, _RETRY_FOLLOWING = 2.0, 60.0


class Unsolved(Exception):
    """There is no result, and the reason has been printed."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status


def solve_file(args: argparse.Namespace) -> int:
    source = "standard input" if args.file == "-" else args.file
    if args.webhook and not args.url:
        print_note("A webhook is sent by a service. Give its --url too.")
        return BAD_INPUT
    try:
        with faults_reported(source):
            document = _with_overrides(_read(args.file), args)
        constraints: Constraints = "all" if args.all_constraints or args.csv else None
        problem, result = solve_document(document, source, args.url, constraints, args.webhook)
    except Unsolved as error:
        return error.status
    if args.json:
        print_json(result)
    elif args.csv:
        print_csv(problem, result)
    else:
        print_result(problem, result, all_constraints=args.all_constraints)
    return FEASIBLE if result.feasible else INFEASIBLE


@contextmanager
def faults_reported(source: str) -> Iterator[None]:
    """Around the reading of a file. Raises Unsolved."""
    try:
        yield
    except OSError as error:
        print_note(f"Cannot read {source}: {error.strerror}. Give the path of a problem file.")
        raise Unsolved(BAD_INPUT) from None
    except InvalidProblem as error:
        print_faults(source, "error", error.faults)
        raise Unsolved(BAD_INPUT) from None


def solve_document(
    document: Any,
    source: str,
    url: str | None,
    constraints: Constraints,
    webhook: str | None = None,
) -> tuple[Problem, Result]:
    """Solves it here or at `url`, with a progress bar and Ctrl-C. Raises Unsolved."""
    watcher = _Watcher()
    try:
        if url is None:
            return _solve_here(document, source, watcher, constraints)
        return _solve_there(url, document, source, watcher, constraints, webhook)
    except InvalidProblem as error:
        print_faults(source, "error", error.faults)
        raise Unsolved(BAD_INPUT) from None
    except ServiceError as error:
        print_note(str(error))
        raise Unsolved(INTERRUPTED if watcher.interrupted else NO_RESULT) from None


def _read(file: str) -> dict[str, Any]:
    document = read_document(sys.stdin.buffer.read()) if file == "-" else read_file(file)
    # The benchmarks' files and the entries of /v1/examples keep their problem under this key.
    wrapped = document.get("problem")
    if isinstance(wrapped, dict) and "variables" not in document:
        document = wrapped
    # A table's path counts from the problem's file, and for standard input from the current folder.
    return dict(with_tables_read(document, Path(file).expanduser().parent))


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


def _solve_here(
    document: Any, source: str, watcher: _Watcher, constraints: Constraints
) -> tuple[Problem, Result]:
    # Imported here, since a run on a service needs none of the solvers.
    from cpso.engine.driver import run
    from cpso.lowering.checking import check

    model = check(document)
    print_faults(source, "warning", model.warnings)
    with watcher.watching(model.problem):
        result = run(model, watcher, complete=constraints == "all")
    _print_new_warnings(source, result, model.warnings)
    return model.problem, result


def _solve_there(
    url: str,
    document: Any,
    source: str,
    watcher: _Watcher,
    constraints: Constraints,
    webhook: str | None,
) -> tuple[Problem, Result]:
    try:
        submitter = Client(url, retry_for=_RETRY_SUBMITTING)
    except ValueError as error:
        print_note(str(error))
        raise Unsolved(BAD_INPUT) from None
    with submitter:
        job = submitter.submit(document, webhook=webhook)
    print_faults(source, "warning", job.warnings)
    with Client(url, retry_for=_RETRY_FOLLOWING) as follower:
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
        if constraints and result_of(job).is_abridged:
            job = follower.job(job, constraints=constraints)
    result = result_of(job)
    _print_new_warnings(source, result, job.warnings)
    return problem, result


def _print_new_warnings(source: str, result: Result, printed: list[Fault]) -> None:
    print_faults(source, "warning", (fault for fault in result.warnings if fault not in printed))
