"""A file of finished trials, from which an interrupted run goes on.

It has JSON on each line: first the format's version and the seed, and then the trials.
"""

import json
import os
from dataclasses import fields
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO

from cpso.trials.records import FinishedTrial

LOG_VERSION = 1
_VERSION_FIELD = "cpso_trial_log"
_SYNC_SECONDS = 1.0  # a cheap function would spend its time waiting for the disk


class InvalidLog(ValueError):
    """The file is not a log of this problem's trials. It has been left as it was."""


class TrialLog:
    """Reads the trials that a file already has, and appends each new one at once."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        self._file: BinaryIO | None = None
        self._synced = 0.0
        self._whole_part: bytes | None = None
        """What was read, without a last line that a kill cut short."""
        self.seed: int | None = None
        """That of the logged run, or the one to write into a new log."""

    def read(self) -> list[dict[str, Any]]:
        """The logged trials, each with the fields of a FinishedTrial. Raises InvalidLog."""
        data = self._path.read_bytes() if self._path.exists() else b""
        lines, length = self._parse(data)
        self._whole_part = data[:length]
        self.seed = lines[0].get("seed") if lines else None
        with self._path.open("ab"):  # so that a path that cannot be written costs no trial
            return lines[1:]

    def mismatch(self, why: object) -> InvalidLog:
        return InvalidLog(
            f"The trials in {self._path} do not fit this problem ({why}). "
            "Give another file for the log."
        )

    def _parse(self, data: bytes) -> tuple[list[dict[str, Any]], int]:
        """The lines, and the bytes that they fill. A last line that a kill cut short is dropped."""
        lines: list[dict[str, Any]] = []
        length = 0
        for number, line in enumerate(data.splitlines(keepends=True), 1):
            try:
                lines += [json.loads(line)] if line.strip() else []
            except (ValueError, RecursionError):
                if lines and not line.endswith(b"\n"):
                    break
                raise InvalidLog(
                    f"Line {number} of {self._path} is not a trial. "
                    "Remove that line, or give another file for the log."
                ) from None
            length += len(line)
        if lines and not (isinstance(lines[0], dict) and _VERSION_FIELD in lines[0]):
            raise InvalidLog(f"{self._path} is not a log of trials. Give another file for the log.")
        if lines and lines[0][_VERSION_FIELD] != LOG_VERSION:
            raise InvalidLog(f"{self._path} is from a later release. Upgrade to go on from it.")
        return lines, length

    def append(self, trial: FinishedTrial, proposed: int = 0) -> None:
        """`proposed` is the number of trials that had been proposed when this one was told."""
        line = {field.name: getattr(trial, field.name) for field in fields(trial)}
        file = self._file or self._open()
        file.write(json.dumps(line | {"proposed": proposed}).encode() + b"\n")
        file.flush()
        if monotonic() - self._synced >= _SYNC_SECONDS:
            os.fsync(file.fileno())
            self._synced = monotonic()

    def _open(self) -> BinaryIO:
        if self._whole_part is None:
            self.read()
        kept = self._whole_part or b""
        self._file = file = self._path.open("ab")
        file.truncate(len(kept))
        if not kept.strip():
            file.write(json.dumps({_VERSION_FIELD: LOG_VERSION, "seed": self.seed}).encode())
        if not kept.strip() or not kept.endswith(b"\n"):
            file.write(b"\n")
        self._whole_part = None
        return file

    def close(self) -> None:
        if self._file:
            self._file.close()
