"""What `cpso serve`, `cpso api` and `cpso worker` do. Each imports only its own role's code."""

import socket
import sys
from argparse import Namespace

from platformdirs import user_data_path

from app.cli.machine import usable_cores
from app.http.listener import listen
from worker.config import CannotStart, Config


def serve(config: Config, args: Namespace) -> None:
    from app.cli.launcher import launch

    if config.redis_url and args.data_dir:
        raise CannotStart("--data-dir has no effect with CPSO_REDIS_URL. Give only one of them.")
    with listen(config, args.host, args.port) as listener:
        launch(config, listener, _slots(args), args.data_dir or user_data_path("cpso"))


def api(config: Config, args: Namespace) -> None:
    from app.server import run_api

    if args.socket_fd is None:
        run_api(config, listen(config, args.host, args.port))
    else:
        run_api(config, socket.socket(fileno=args.socket_fd))


def worker(config: Config, args: Namespace) -> None:
    if args.check:
        _require_live_worker(config)
    else:
        from worker.supervisor import Supervisor

        Supervisor(config, _slots(args)).run()


def _require_live_worker(config: Config) -> None:
    from worker.store.errors import StoreUnavailable
    from worker.store.worker_store import WorkerStore

    try:
        hosts = WorkerStore(config).hosts_of_live_workers()
    except StoreUnavailable as error:
        sys.exit(f"cpso: {error}")
    if socket.gethostname() not in hosts:
        sys.exit("cpso: No worker on this machine has been heard from. Start `cpso worker`.")


def _slots(args: Namespace) -> int:
    return args.workers or usable_cores()
