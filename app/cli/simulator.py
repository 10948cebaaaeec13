"""Runs a user's command for a trial: the point goes in, and its last line gives the outputs."""

import errno
import json
import os
import re
import shlex
import signal
import subprocess
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import IO, Any

from cpso.client.transport import plain_json
from cpso.formats.trial_results import read_printed_outputs
from cpso.trials.calls import TrialFailed
from worker.processes import describe_exit

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_KEPT_BYTES = 4_000_000  # of the end of each stream: more than the outputs of the largest trial
_ERROR_CHARACTERS = 1000  # of the end of standard error, in a failed trial's record
_GRACE = 1.0  # seconds between asking a command to end and killing it


class CommandFailed(TrialFailed):
    """The command gave no outputs. `str` is short enough for the trial's record."""

    def __init__(self, arguments: Sequence[str], reason: str, standard_error: str = "") -> None:
        tail = standard_error.strip()[-_ERROR_CHARACTERS:]
        super().__init__(f"{reason} Its standard error ended: {tail}" if tail else reason)
        self.command_line = shlex.join(arguments)
        self.reason = reason
        self.standard_error = standard_error


class Simulator:
    """A command as the function that evaluates a point. Several threads may call it at once."""

    def __init__(
        self,
        command: Sequence[str],
        environment: Mapping[str, str],
        output_names: Collection[str],
        timeout: float | None,
    ) -> None:
        self._command, self._output_names, self._timeout = command, output_names, timeout
        self._environment = environment
        self._running: set[subprocess.Popen[bytes]] = set()
        self._stopped = False
        self._lock = threading.Lock()

    def __call__(self, x: Mapping[str, Any]) -> dict[str, Any]:
        """Raises CommandFailed, or KeyboardInterrupt if `stop` ended the command."""
        arguments = [_filled_in(word, x) for word in self._command]
        # Files, unlike pipes, hold up neither a command that ignores its input, nor us when it
        # leaves a child behind.
        with TemporaryFile() as given, TemporaryFile() as printed, TemporaryFile() as complaints:
            given.write(plain_json(x) + b"\n")
            given.seek(0)
            failure = self._run(arguments, given, printed, complaints)
            try:
                if failure is None:
                    return read_printed_outputs(_end_of(printed), self._output_names)
            except ValueError as error:
                failure = str(error)
            raise CommandFailed(arguments, failure, _end_of(complaints).decode(errors="replace"))

    def stop(self) -> None:
        """Ends every running command with all that it has started, and starts no other."""
        with self._lock:
            self._stopped = True
            running = list(self._running)
        _end_groups(running)

    def _run(self, arguments: list[str], *streams: IO[bytes]) -> str | None:
        """Gives the reason if the command failed."""
        stdin, stdout, stderr = streams
        with self._lock:
            if self._stopped:
                raise KeyboardInterrupt
            try:
                # In a session of its own, so that one signal reaches all of its processes.
                process = subprocess.Popen(
                    arguments,
                    stdin=stdin,
                    stdout=stdout,
                    stderr=stderr,
                    env=self._environment,
                    start_new_session=True,
                )
            except OSError as error:
                return _cannot_start(arguments[0], error)
            self._running.add(process)
        try:
            status = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            _end_groups([process])
            status = None
        finally:
            with self._lock:
                self._running.discard(process)
        if self._stopped:
            raise KeyboardInterrupt  # we ended it, which says nothing about the point
        if status is None:
            return f"The command was ended at its time-out of {self._timeout:g} s."
        return f"The command {describe_exit(status)}." if status else None


def _filled_in(word: str, x: Mapping[str, Any]) -> str:
    def value(match: re.Match[str]) -> str:
        return plain_json(x[match[1]]).decode() if match[1] in x else match[0]

    return _PLACEHOLDER.sub(value, word)


def _cannot_start(program: str, error: OSError) -> str:
    advice = "Make it executable, and begin a script with a line such as #!/bin/sh."
    if isinstance(error, FileNotFoundError):
        advice = (
            "Give its path, such as ./simulate, and each argument as a word of its own. "
            "No shell reads the command."
        )
    elif error.errno == errno.E2BIG:
        advice = "Read large arrays from standard input, and not from the arguments."
    return f"The command {json.dumps(program)} cannot be started: {error.strerror}. {advice}"


def _end_of(stream: IO[bytes]) -> bytes:
    stream.seek(max(stream.seek(0, os.SEEK_END) - _KEPT_BYTES, 0))
    return stream.read()


def _end_groups(leaders: Sequence[subprocess.Popen[bytes]]) -> None:
    if os.name != "posix":
        for leader in leaders:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader.pid)], capture_output=True)
        return
    deadline = time.monotonic() + _GRACE
    alive = [leader for leader in leaders if _signal_group(leader, signal.SIGTERM)]
    try:
        while alive and time.monotonic() < deadline:
            time.sleep(0.02)
            alive = [leader for leader in alive if _signal_group(leader, 0)]
    finally:  # also after a second Ctrl-C
        for leader in alive:
            _signal_group(leader, signal.SIGKILL)
    for leader in leaders:
        leader.wait()


def _signal_group(leader: subprocess.Popen[bytes], number: int) -> bool:
    """Whether the group still has a process."""
    leader.poll()  # a leader that has ended counts until it is collected
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader.pid, number)
        return True
    return False
