"""`cpso serve`: starts the parts, restarts any that dies, and takes them all down at the end."""

import json
import logging
import math
import os
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Self

from app.backend.receivers import Receivers
from app.cli.embedded_files import cause_of_exit, mend_journal
from app.cli.embedded_redis import EmbeddedRedis, embedded_redis
from app.http.listener import url_of
from worker.config import CannotStart, Config
from worker.processes import StopRequest, describe_exit, die_with_parent

log = logging.getLogger(__name__)

_TICK = 0.1
# Seconds between two starts of one part. They double for as long as it keeps dying young.
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 8.0
_SLOW_START = 20.0  # seconds, after which the user is told what the service is waiting for
_OUTPUT_KEPT = 2000  # characters: the lines in which Redis says why it exits
_STOP_PATIENCE = 10.0
_SAMPLE = {"variables": {"x": [0, 5], "y": [0, 5]}, "maximize": "x*y", "constraints": ["x+2y <= 4"]}


class _Part:
    """A child process. As a context, it is running inside and gone after."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        env: dict[str, str],
        fds: Sequence[int] = (),
        output: int | None = None,
    ) -> None:
        self.name = name
        self._pause = _FIRST_PAUSE
        # In a session of its own, Ctrl-C does not reach it, and the parts can be stopped in order.
        self._open = partial(
            subprocess.Popen,
            command,
            env=os.environ | env,
            stdin=subprocess.DEVNULL,
            stdout=output,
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

    def failure(self) -> str | None:
        """Once it has exited: how, and what to do about it."""
        code = self.process.poll()
        return None if code is None else f"{describe_exit(code)}. See the lines above."

    def revive(self) -> None:
        failure, age = self.failure(), time.monotonic() - self._started
        if failure and age > self._pause:
            log.warning("restarting", extra={"part": self.name, "reason": failure})
            lasted = age > 2 * _LONGEST_PAUSE
            self._pause = _FIRST_PAUSE if lasted else min(2 * self._pause, _LONGEST_PAUSE)
            self._start()

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(_STOP_PATIENCE)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class _Store(_Part):
    """The embedded Redis. Its output comes by a pipe, since a full disk would take no log."""

    def __init__(self, redis: EmbeddedRedis) -> None:
        self._redis = redis
        self._pipe, output = os.pipe()
        os.set_blocking(self._pipe, False)
        super().__init__("Redis", redis.command, {}, [redis.lock_fd], output)

    def _start(self) -> None:
        mend_journal(self._redis.folder)
        self._output = ""
        super()._start()

    def failure(self) -> str | None:
        code, folder = self.process.poll(), self._redis.folder
        with suppress(OSError):  # it has said nothing, or the disk is full
            said = os.read(self._pipe, 1 << 16)
            self._output = (self._output + said.decode(errors="replace"))[-_OUTPUT_KEPT:]
            with (folder / "redis.log").open("ab") as file:
                file.write(said)
        if code is None:
            return None
        cause = cause_of_exit(folder, Path(self._redis.command[0]), self._output)
        return f"{describe_exit(code)}. {cause}"


def launch(config: Config, listener: socket.socket, slots: int, data_dir: Path) -> None:
    Receivers(config.webhook_hosts)  # a fault in the list is told once, and before anything starts
    stop = StopRequest()
    with ExitStack() as stack:
        parts: list[_Part] = []
        env = {}
        if config.redis_url is None:
            redis = stack.enter_context(embedded_redis(data_dir))
            env["CPSO_REDIS_URL"] = redis.url
            parts.append(_Store(redis))
        cpso = [sys.executable, "-P", "-m", "app"]
        # The socket stays open here, so clients wait for a restarted API instead of being refused.
        fd = listener.fileno()
        parts.append(_Part("API", [*cpso, "api", "--socket-fd", str(fd)], env, [fd]))
        parts.append(_Part("worker", [*cpso, "worker", "--workers", str(slots)], env))
        # They are stopped in reverse: jobs are handed back while Redis is still there.
        for part in parts:
            stack.enter_context(part)

        url = url_of(listener)
        complain_at = time.monotonic() + _SLOW_START
        while not stop and (reason := _why_not_ready(url)):
            _require_alive(parts)
            if time.monotonic() > complain_at:
                log.warning("not ready yet", extra={"reason": reason})
                complain_at = math.inf
            time.sleep(_TICK)
        if not stop:
            print(_banner(config, url, slots, data_dir), flush=True)
        while not stop:
            for part in parts:
                part.revive()
            time.sleep(_TICK)


def _why_not_ready(url: str) -> str | None:
    with closing(HTTPConnection(url.removeprefix("http://"), timeout=1)) as connection:
        try:
            connection.request("GET", "/readyz")
            reply = connection.getresponse()
            return None if reply.status == 200 else str(json.load(reply)["detail"])
        except (OSError, HTTPException, ValueError):
            return "The API is not answering."


def _require_alive(parts: Sequence[_Part]) -> None:
    for part in parts:
        if failure := part.failure():
            raise CannotStart(f"The {part.name} process {failure}")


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
