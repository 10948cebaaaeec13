"""What the service and an evaluator say to each other about the trials of a job with outputs."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from cpso.schema.jobs import Status

DEFAULT_LEASE = 600.0
"""Seconds."""
LONGEST_ERROR = 2000
"""Characters. Of a longer text, the start and the end are kept."""

_X = "A number, or nested arrays, for each variable"


def shortened_error(text: str) -> str:
    """The error as it is stored: of a bounded length, and with no half characters."""
    if len(text) > LONGEST_ERROR:
        text = text[: LONGEST_ERROR // 4] + "…" + text[-(LONGEST_ERROR * 3 // 4 - 1) :]
    return text.encode("utf-8", "replace").decode()


class Trial(BaseModel):
    """A point that is leased to an evaluator."""

    id: int
    x: dict[str, Any] = Field(description=_X)
    expires_at: datetime = Field(description="After this, the next asker is given the trial too")


class TrialBatch(BaseModel):
    """The answer to an ask."""

    status: Status = Field(description="The job's. Once it is final, there are no more trials")
    trials: list[Trial] = Field(description="If it is empty and the job runs on, ask again")


class Tell(BaseModel):
    """The result of a trial. Give either `outputs` or `error`."""

    outputs: dict[str, Any] | None = Field(
        default=None, description="A value for each output. A null makes the trial a failure"
    )
    error: str | None = Field(default=None, description="Why the point cannot be evaluated")


class Receipt(BaseModel):
    """The result of the trial is stored."""

    id: int
    status: Status = Field(description="The job's")


class FinishedTrial(BaseModel):
    """A point, and what became of it."""

    id: int
    x: dict[str, Any] = Field(description=_X)
    outputs: dict[str, Any] | None = Field(description="Null if an error was told")
    error: str | None = Field(description="Null unless the trial failed")
    objective: float | None
    feasible: bool
    finished_at: datetime


class TrialPage(BaseModel):
    """Some of a job's finished trials, and those that are running."""

    status: Status = Field(description="Once it is final, no further trial ends")
    trials: list[FinishedTrial] = Field(description="In the order in which they ended")
    next: int = Field(description="Pass as `after` to get only later trials")
    more: bool = Field(description="Whether trials after this page have ended already")
    running: list[Trial] = Field(description="Leased just now, whatever `after` is")
