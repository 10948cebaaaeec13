"""The options of `cpso solve`. Its work is imported only when it runs, so help is instant."""

import argparse
from collections.abc import Sequence

from app.cli.exit_status import INTERRUPTED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Ctrl-C stops the search and prints the best point so far. Exit status: 0 feasible, "
        "1 no feasible point found, 2 bad input, 3 the service gave no result. An API key is "
        "read from CPSO_API_KEY."
    )
    parser.add_argument("file", metavar="FILE", help="JSON, YAML, TOML or .nl; - is standard input")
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


def run(args: argparse.Namespace) -> int:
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
