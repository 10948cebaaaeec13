"""The options of `cpso solve` and `cpso work`. The rest is imported later, so help is instant."""

import argparse
import os
import sys
from collections.abc import Sequence

from app.cli.exit_status import BAD_INPUT, INTERRUPTED
from app.cli.option_types import seconds, whole_number

_MOST_WORKERS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options] [-- COMMAND [ARGUMENT ...]]"
    parser.epilog = (
        "Ctrl-C stops the search and prints the best point so far. Exit status: 0 feasible, "
        "1 no feasible point found, 2 bad input, 3 the service gave no result. An API key is "
        "read from CPSO_API_KEY."
    )
    parser.add_argument("file", metavar="FILE", help="JSON, YAML, TOML or .nl; - is standard input")
    _add_solve_options(parser)


def names_a_file(words: Sequence[str]) -> bool:
    """Whether these words of `cpso solve` have more than its options."""
    options = argparse.ArgumentParser(prog="cpso solve", add_help=False)
    _add_solve_options(options)
    return bool(options.parse_known_args(words)[1])


def _add_solve_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--url", help="solve on this service instead of in this process")
    parser.add_argument(
        "--webhook", metavar="URL", help="with --url, the service posts here when the job ends"
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the whole result as JSON")
    form.add_argument("--csv", action="store_true", help="print the result, or the front, as CSV")
    parser.add_argument(
        "--all-constraints", action="store_true", help="list every constraint, however many"
    )
    settings = parser.add_argument_group("settings, which win over the file's")
    settings.add_argument("--method", help="auto, cpso or penalty")
    settings.add_argument("--seed", metavar="N", help="the same seed repeats a run")
    settings.add_argument("--time-limit", metavar="SECONDS", help="default: 60")
    settings.add_argument("--gap", metavar="SHARE", help="optimal means within this; default: 1e-4")
    settings.add_argument(
        "--prove",
        action=argparse.BooleanOptionalAction,
        help="go on until proved or out of time, or only search; default: a modest effort",
    )
    settings.add_argument("--evaluations", metavar="N", help="with outputs, the most trials")
    _add_command_options(parser).add_argument(
        "--log", metavar="FILE", help="gets each trial as it ends; a repeated run goes on from it"
    )


def add_work_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s JOB [options] -- COMMAND [ARGUMENT ...]"
    parser.epilog = (
        "Ctrl-C hands the running trials back, and the job goes on. Exit status: 0 the job has "
        "ended, 2 bad input or a command that does not work, 3 the service refused or failed. An "
        "API key is read from CPSO_API_KEY."
    )
    parser.add_argument("job", metavar="JOB", help="the id of a job with outputs")
    default_url = "http://127.0.0.1:8000"
    parser.add_argument("--url", default=default_url, help=f"the service; default: {default_url}")
    _add_command_options(parser)


def _add_command_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group(
        "the command, which supplies a problem's outputs",
        "It runs without a shell. It gets the point as JSON on standard input, and {name} in an "
        "argument becomes that variable's value. Its last line of output is a JSON object of the "
        "outputs, or a number if there is one output.",
    )
    group.add_argument(
        "--workers",
        type=whole_number(1, _MOST_WORKERS),
        metavar="N",
        help="commands that run at once; default: 1",
    )
    group.add_argument(
        "--timeout", type=seconds, metavar="SECONDS", help="a command that runs longer has failed"
    )
    return group


def run_work(args: argparse.Namespace) -> int:
    if not args.simulator:
        print("Give a command after two dashes: cpso work JOB -- ./simulate", file=sys.stderr)
        return BAD_INPUT
    args.environment = dict(os.environ)
    try:
        from app.cli.work_session import work_on_job

        return work_on_job(args)
    except KeyboardInterrupt:
        return INTERRUPTED


def run(args: argparse.Namespace) -> int:
    args.environment = dict(os.environ)  # for a command, which may want all of its threads
    try:
        _use_one_thread()
        from app.cli.solve_session import solve_file

        return solve_file(args)
    except KeyboardInterrupt:
        return INTERRUPTED


def run_for_ampl(words: Sequence[str]) -> int:
    try:
        _use_one_thread()
        from app.cli.ampl import solve_stub

        return solve_stub(words)
    except KeyboardInterrupt:
        return INTERRUPTED


def _use_one_thread() -> None:
    """As the service does, so that a seed gives the same answer on both."""
    from worker.processes import use_one_thread

    use_one_thread()
