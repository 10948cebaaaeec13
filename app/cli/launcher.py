"""`cpso serve`: starts the parts, restarts any that dies, and takes them all down at the end."""

import json
import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Self

from app.cli.embedded_redis import embedded_redis
from app.http.listener import url_of
from worker.config import CannotStart, Config
from worker.processes import StopRequest, describe_exit, die_with_parent

log = logging.getLogger(__name__)

_TICK = 0.1
_LEAST_LIFETIME = 1.0  # seconds between two starts of one part
_STOP_PATIENCE = 10.0
_SAMPLE = {"variables": {"x": [0, 5], "y": [0, 5]}, "maximize": "x*y", "constraints": ["x+2y <= 4"]}


class _Part:
    """A child process. As a context, it is running inside and gone after."""

    def __init__(
        self, name: str, command: Sequence[str], env: dict[str, str], fds: Sequence[int] = ()
    ) -> None:
        self.name = name
        # In a session of its own, Ctrl-C does not reach it, and the parts can be stopped in order.
        self._open = partial(
            subprocess.Popen,
            command,
            env=os.environ | env,
            stdin=subprocess.DEVNULL,
            pass_fds=fds,
            start_new_session=True,
            preexec_fn=partial(die_with_parent, os.getpid()),
        )

    def __enter__(self) -> Self:
        self._start()
        return self

    def _start(self) -> None:
        self.process = self._open()
        self._started = time.monotonic()

    def revive(self) -> None:
        code = self.process.poll()
        if code is not None and time.monotonic() > self._started + _LEAST_LIFETIME:
            log.warning("restarting", extra={"part": self.name, "reason": describe_exit(code)})
            self._start()

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(_STOP_PATIENCE)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


def launch(config: Config, listener: socket.socket, slots: int, data_dir: Path) -> None:
    stop = StopRequest()
    with ExitStack() as stack:
        parts, env = [], {}
        if config.redis_url is None:
            redis = stack.enter_context(embedded_redis(data_dir))
            env["CPSO_REDIS_URL"] = redis.url
            parts.append(_Part("Redis", redis.command, {}, [redis.lock_fd]))
        cpso = [sys.executable, "-P", "-m", "app"]
        # The socket stays open here, so clients wait for a restarted API instead of being refused.
        fd = listener.fileno()
        parts.append(_Part("API", [*cpso, "api", "--socket-fd", str(fd)], env, [fd]))
        parts.append(_Part("worker", [*cpso, "worker", "--workers", str(slots)], env))
        # They are stopped in reverse: jobs are handed back while Redis is still there.
        for part in parts:
            stack.enter_context(part)

        url = url_of(listener)
        while not stop and not _is_ready(url):
            _require_alive(parts, data_dir)
            time.sleep(_TICK)
        if not stop:
            print(_banner(config, url, slots, data_dir), flush=True)
        while not stop:
            for part in parts:
                part.revive()
            time.sleep(_TICK)


def _is_ready(url: str) -> bool:
    with closing(HTTPConnection(url.removeprefix("http://"), timeout=1)) as connection:
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False


def _require_alive(parts: Sequence[_Part], data_dir: Path) -> None:
    for part in parts:
        if (code := part.process.poll()) is not None:
            where = data_dir / "store" / "redis.log" if part.name == "Redis" else "the lines above"
            raise CannotStart(f"The {part.name} process {describe_exit(code)}. See {where}.")


def _banner(config: Config, url: str, slots: int, data_dir: Path) -> str:
    store = "the Redis at CPSO_REDIS_URL" if config.redis_url else data_dir
    key = ' -H "Authorization: Bearer $KEY"' if config.api_keys else ""
    return (
        f"CPSO is ready at {url}\n"
        f"  Dashboard  {url}/\n"
        f"  API docs   {url}/docs\n"
        f"  Solvers    {slots}\n"
        f"  Jobs in    {store}\n"
        f"Try this, and press Ctrl-C to stop:\n"
        f"  curl '{url}/v1/jobs?wait=30'{key} -d '{json.dumps(_SAMPLE)}'"
    )
