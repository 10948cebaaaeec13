"""What `cpso solve` does: read a file, solve it here or on a service, and report."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from app.cli.exit_status import BAD_INPUT, FEASIBLE, INFEASIBLE, INTERRUPTED, NO_RESULT, Unsolved
from app.cli.result_csv import print_csv
from app.cli.simulation import Simulation, simulate_for, simulate_here, with_logged_trials
from app.cli.solve_output import print_json, print_result
from app.cli.terminal import print_faults, print_note
from app.cli.watcher import Watcher
from cpso.client.client import Client, Constraints, result_of
from cpso.client.transport import ServiceError
from cpso.formats.files import read_document, read_file
from cpso.formats.tables.sources import with_tables_read
from cpso.schema.errors import Fault, InvalidProblem
from cpso.schema.jobs import Job
from cpso.schema.problem import Problem
from cpso.schema.result import Result
from cpso.trials.log import InvalidLog, TrialLog

_OVERRIDES = ("method", "seed", "time_limit", "gap", "prove", "evaluations")
_GIVE_A_COMMAND = "Give one after two dashes: cpso solve FILE -- ./simulate --span {span}"
_POLL_SECONDS = 0.25
# A mistyped address should fail soon; an accepted job is worth waiting out a restart for.
RETRY_SUBMITTING, _RETRY_FOLLOWING = 2.0, 60.0
RETRY_EVALUATED = 600.0  # for a job whose trials are running here, and may have run for hours


def solve_file(args: argparse.Namespace) -> int:
    source = "standard input" if args.file == "-" else args.file
    if args.webhook and not args.url:
        print_note("A webhook is sent by a service. Give its --url too.")
        return BAD_INPUT
    try:
        with faults_reported(source):
            document = _with_overrides(_read(args.file), args)
        constraints: Constraints = "all" if args.all_constraints or args.csv else None
        simulation = _simulation_for(document, args)
        problem, result = solve_document(
            document, source, args.url, constraints, args.webhook, simulation
        )
    except Unsolved as error:
        return error.status
    if args.json:
        print_json(result)
    elif args.csv:
        print_csv(problem, result)
    else:
        print_result(problem, result, all_constraints=args.all_constraints)
    return FEASIBLE if result.feasible else INFEASIBLE


def _simulation_for(document: dict[str, Any], args: argparse.Namespace) -> Simulation | None:
    """Raises Unsolved unless the problem's outputs and the command come together."""
    has_outputs = bool(document.get("outputs"))
    if args.simulator and has_outputs:
        return Simulation.from_options(args)
    if args.simulator:
        print_note("A command supplies a problem's outputs. Declare them under 'outputs'.")
    elif args.workers or args.timeout or args.log:
        print_note(f"--workers, --timeout and --log are for a command. {_GIVE_A_COMMAND}")
    elif has_outputs and not args.url:
        print_note(f"Nothing supplies this problem's outputs. {_GIVE_A_COMMAND}")
    else:
        return None
    raise Unsolved(BAD_INPUT)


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
    simulation: Simulation | None = None,
) -> tuple[Problem, Result]:
    """Solves it here or at `url`, with a progress bar and Ctrl-C. Raises Unsolved."""
    watcher = Watcher()
    try:
        with _log_of(simulation if url else None) as log:
            going_on = with_logged_trials(document, log.read()) if log else document
            # If the log has the whole budget, its answer needs no service.
            if url is None or (going_on is not document and _has_no_budget(going_on)):
                return _solve_here(document, source, watcher, constraints, simulation)
            job = _submit(url, going_on, webhook)
            if log and log.seed is None:
                log.seed = job.settings["seed"]
            print_faults(source, "warning", job.warnings)
            return _follow(url, job, source, watcher, constraints, simulation, log)
    except InvalidLog as error:
        print_note(str(error))
        raise Unsolved(BAD_INPUT) from None
    except OSError as error:
        if not (simulation and simulation.log):
            raise
        print_note(f"Cannot keep the log in {simulation.log}: {error.strerror}. Give another path.")
        raise Unsolved(BAD_INPUT) from None
    except InvalidProblem as error:
        print_faults(source, "error", error.faults)
        raise Unsolved(BAD_INPUT) from None
    except ServiceError as error:
        print_note(str(error))
        raise Unsolved(INTERRUPTED if watcher.interrupted else NO_RESULT) from None


def _log_of(simulation: Simulation | None) -> AbstractContextManager[TrialLog | None]:
    return closing(TrialLog(simulation.log)) if simulation and simulation.log else nullcontext()


def _has_no_budget(document: dict[str, Any]) -> bool:
    return bool(document["settings"].get("evaluations") == 0)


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


def _solve_here(
    document: Any,
    source: str,
    watcher: Watcher,
    constraints: Constraints,
    simulation: Simulation | None,
) -> tuple[Problem, Result]:
    # Imported here, since a run on a service needs none of the solvers.
    from cpso.engine.driver import run
    from cpso.lowering.checking import check

    model = check(document, allow_outputs=simulation is not None)
    print_faults(source, "warning", model.warnings)
    if simulation:
        result = simulate_here(model, simulation, watcher, complete=constraints == "all")
    else:
        with watcher.watching(model.problem):
            result = run(model, watcher, complete=constraints == "all")
    _print_new_warnings(source, result, model.warnings)
    return model.problem, result


def _submit(url: str, document: Any, webhook: str | None) -> Job:
    try:
        submitter = Client(url, retry_for=RETRY_SUBMITTING)
    except ValueError as error:
        print_note(str(error))
        raise Unsolved(BAD_INPUT) from None
    with submitter:
        return submitter.submit(document, webhook=webhook)


def _follow(
    url: str,
    job: Job,
    source: str,
    watcher: Watcher,
    constraints: Constraints,
    simulation: Simulation | None,
    log: TrialLog | None,
) -> tuple[Problem, Result]:
    with Client(url, retry_for=RETRY_EVALUATED if simulation else _RETRY_FOLLOWING) as follower:
        problem = follower.problem(job)
        announcement = f"Job {follower.url}/#/jobs/{job.id}"
        if simulation:
            print_note(announcement)
            try:
                job = simulate_for(follower, job, problem, simulation, watcher, log)
            except (Unsolved, OSError):
                with suppress(ServiceError):
                    follower.cancel(job)
                raise
        with watcher.watching(problem) as bar:
            if not simulation:
                print_note(announcement)
            if problem.outputs and not simulation:
                print_note(f"To evaluate it: cpso work {job.id} --url {follower.url} -- COMMAND")
            while not job.status.finished:
                bar.show(job.progress, job.trials)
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
