"""The `cpso` command. What a subcommand needs is imported only when it runs, so help is instant."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from app.cli import solve_command
from app.cli.option_types import whole_number

_AS_AMPL_SOLVER = "-AMPL"


def main(argv: Sequence[str] | None = None) -> int:
    words, simulator = _split_off_command(sys.argv[1:] if argv is None else argv)
    if _AS_AMPL_SOLVER in words:
        return solve_command.run_for_ampl([word for word in words if word != _AS_AMPL_SOLVER])
    args = _parser().parse_args(words, argparse.Namespace(simulator=simulator))
    run: Callable[[argparse.Namespace], int] = args.run
    return run(args)


def _split_off_command(words: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """Our own words, and the user's command after `--`, whose options are not ours to read."""
    if "--" not in words or words[0] not in ("solve", "work"):
        return words, ()
    own, command = words[: words.index("--")], words[words.index("--") + 1 :]
    if own[0] == "solve" and len(command) == 1 and not solve_command.names_a_file(own[1:]):
        return words, ()  # as in `cpso solve -- -odd-name.json`
    return own, command


def _run_service(args: argparse.Namespace) -> int:
    from worker.processes import use_one_thread

    use_one_thread()
    # Our own child processes must not import from the directory that we happen to be run in.
    os.environ["PYTHONSAFEPATH"] = "1"
    if os.name != "posix":
        sys.exit("cpso: The service needs Linux or macOS. On Windows, run it in WSL or Docker.")

    from app.cli import commands
    from worker.config import CannotStart, load_config
    from worker.logs import configure_logging

    try:
        config = load_config()
        configure_logging(config)
        getattr(commands, args.command)(config, args)
    except CannotStart as error:
        sys.exit(f"cpso: {error}")
    return 0


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"cpso {version('cpso')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cpso",
        description="Constrained nonlinear optimization as a service.",
        epilog=f"Pyomo, AMPL and JuMP run it as: cpso STUB[.nl] {_AS_AMPL_SOLVER} [name=value ...]",
    )
    parser.add_argument("-v", "--version", action=_ShowVersion, nargs=0, help="show the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def service(name: str, summary: str) -> argparse.ArgumentParser:
        epilog = "Limits, API keys and the rest are set by CPSO_* environment variables."
        command = commands.add_parser(name, help=summary, description=summary, epilog=epilog)
        command.set_defaults(run=_run_service)
        return command

    serve = service("serve", "run the whole service: the API, the solvers and their Redis")
    api = service("api", "run the API alone, on the Redis at CPSO_REDIS_URL")
    worker = service("worker", "run the solvers alone, on the Redis at CPSO_REDIS_URL")
    for command in (serve, api):
        command.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1")
        command.add_argument(
            "--port", type=whole_number(0, 65535), default=8000, help="default: 8000; 0 picks one"
        )
    for command in (serve, worker):
        command.add_argument(
            "--workers",
            type=whole_number(1, 1024),
            metavar="N",
            help="jobs solved at once (default: one for each core)",
        )
    serve.add_argument(
        "--data-dir",
        type=Path,
        metavar="DIR",
        help="where jobs are kept (default: your user data directory)",
    )
    worker.add_argument(
        "--check",
        action="store_true",
        help="start nothing; exit with 0 if a worker on this machine is alive, and else 1",
    )
    api.add_argument("--socket-fd", type=int, help=argparse.SUPPRESS)  # how `serve` hands it over

    summary = "solve a problem file, here or on a service"
    solve = commands.add_parser("solve", help=summary, description=summary)
    solve_command.add_arguments(solve)
    solve.set_defaults(run=solve_command.run)

    summary = "evaluate the trials of a job on a service, with a command"
    work = commands.add_parser("work", help=summary, description=summary)
    solve_command.add_work_arguments(work)
    work.set_defaults(run=solve_command.run_work)
    return parser
