"""The stored form of trials. It has the format of their job, and later releases must read it.

lua/keys.lua names the keys. A trial that has ended is one line, which is never changed:

    1797757569851 {"id":7,"x":{"span":6.5},"outputs":{"drag":3.2},"error":null}

The time is in milliseconds. Its score, {"objective":4.1,"feasible":true}, is written by the step
of the search that takes it in.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json, to_json

from worker.store.records import joined, read_time, with_members


@dataclass(frozen=True)
class EndedTrial:
    """A trial as it was told. It has failed if it has an error."""

    id: int
    x: dict[str, Any]
    outputs: dict[str, Any] | None
    error: str | None


def trial_fields(
    shapes: Any, *, most_trials: int, budget: int | None, trial_bytes: int, patience: float
) -> dict[str, bytes]:
    """What a job with outputs has besides the fields of any job. `patience` is in seconds."""
    numbers = {
        "most_trials": most_trials,
        "trial_bytes": trial_bytes,
        "budget_bytes": trial_bytes * (budget or 0),
        "patience": round(patience * 1000),
    }
    return {"outputs": to_json(shapes)} | {name: b"%d" % value for name, value in numbers.items()}


def result_members(outputs: Mapping[str, Any] | None, error: str | None) -> bytes:
    """The part of a trial's line that an evaluator tells. Equal results give equal bytes."""
    return b'"outputs":%s,"error":%s' % (to_json(outputs, inf_nan_mode="null"), to_json(error))


def score_json(objective: float | None, feasible: bool) -> bytes:
    return to_json({"objective": objective, "feasible": feasible}, inf_nan_mode="null")


def read_ended_trial(line: bytes) -> EndedTrial:
    return EndedTrial(**from_json(line.partition(b" ")[2]))


def finished_trial_json(line: bytes, score: bytes) -> bytes:
    """A `FinishedTrial`, made without parsing its numbers."""
    time, _, trial = line.partition(b" ")
    return with_members(joined(trial, score), finished_at=to_json(read_time(time)))


def leased_trial_json(trial: bytes, x: bytes, expiry: bytes | int) -> bytes:
    """A `Trial`."""
    return b'{"id":%s,"x":%s,"expires_at":%s}' % (trial, x, to_json(read_time(expiry)))
