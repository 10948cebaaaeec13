"""A file of finished trials, from which an interrupted run goes on.

It has JSON on each line: first the format's version and the seed, and then the trials.
"""

import json
import os
from dataclasses import fields, replace
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO

from cpso.model.model import Model
from cpso.trials.records import FinishedTrial
from cpso.trials.search import TrialSearch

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

    def resume(self, model: Model) -> TrialSearch:
        """A search that has been told every logged trial. Raises InvalidLog or OSError."""
        data = self._path.read_bytes() if self._path.exists() else b""
        lines, length = self._parse(data)
        settings = model.problem.settings
        try:
            if lines and settings.seed is None:
                settings = settings.model_copy(update={"seed": int(lines[0]["seed"])})
                problem = model.problem.model_copy(update={"settings": settings})
                model = replace(model, problem=problem)
            search = _replayed(model, lines[1:]) or _adopted(model, lines[1:])
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InvalidLog(
                f"The trials in {self._path} do not fit this problem ({error}). "
                "Give another file for the log."
            ) from None
        self._file = self._path.open("ab")
        self._file.truncate(length)
        if length and not data[:length].endswith(b"\n"):
            self._file.write(b"\n")
        if not lines:
            self._write({_VERSION_FIELD: LOG_VERSION, "seed": search.settings.seed})
        return search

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

    def append(self, trial: FinishedTrial, proposed: int) -> None:
        """`proposed` is the number of trials that had been proposed when this one was told."""
        self._write(
            {f.name: getattr(trial, f.name) for f in fields(trial)} | {"proposed": proposed}
        )

    def _write(self, line: dict[str, Any]) -> None:
        assert self._file
        self._file.write(json.dumps(line).encode() + b"\n")
        self._file.flush()
        if monotonic() - self._synced >= _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = monotonic()

    def close(self) -> None:
        if self._file:
            self._file.close()


def _replayed(model: Model, trials: list[dict[str, Any]]) -> TrialSearch | None:
    """The search as it stood, by the same calls again. None if it now proposes other points."""
    search = TrialSearch(model)
    points: dict[int, dict[str, Any]] = {}
    for trial in trials:
        for proposed in search.propose(min(trial.get("proposed", 0) - search.proposed, 10_000)):
            points[proposed.id] = proposed.x
        if points.pop(trial.get("id", 0), None) != trial["x"]:
            return None
        search.tell(trial["id"], trial.get("outputs"), trial.get("error"))
    return search


def _adopted(model: Model, trials: list[dict[str, Any]]) -> TrialSearch:
    """A new search that builds on the trials, for a problem or settings that have changed."""
    search = TrialSearch(model)
    for trial in trials:
        search.adopt(trial["x"], trial.get("outputs"), trial.get("error"))
    return search
