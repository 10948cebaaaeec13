"""What the service says about jobs. The server and the Python client share these types."""

from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

from pydantic import BaseModel, Field

from cpso.schema.errors import Fault
from cpso.schema.problem import Problem, Sense
from cpso.schema.result import Frame, ModelSize, Progress, Result, StopReason, Verdict


class Status(StrEnum):
    """`failed` is a fault of the service. A problem with no feasible point is `completed`."""

    QUEUED = "queued"
    RUNNING = "running"
    COMPLETED = "completed"
    CANCELLED = "cancelled"
    FAILED = "failed"

    @property
    def finished(self) -> bool:
        return self not in (Status.QUEUED, Status.RUNNING)


class Webhook(BaseModel):
    """Where the end of a job or study is announced, and how that has gone."""

    url: str
    status: Literal["waiting", "pending", "delivered", "failed"] = Field(
        description="`waiting` until the end, then `pending` for as long as it is being tried"
    )
    attempts: int
    last_attempt_at: datetime | None
    next_attempt_at: datetime | None
    response_status: int | None = Field(description="The receiver's answer to the last attempt")
    error: str | None = Field(description="Why the last attempt failed")


class TrialCounts(BaseModel):
    """How far the evaluators of a job with outputs have come."""

    running: int = Field(description="Handed out, with a lease that has not run out")
    done: int = Field(description="Ended with a value for every output")
    failed: int
    last_heard_at: datetime | None = Field(description="Of any evaluator; null if there was none")


class Submission(BaseModel):
    """What jobs and studies have in common."""

    id: str
    name: str | None
    status: Status
    sense: Sense
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    webhook: Webhook | None = Field(default=None, description="Null if none was asked for")


class JobSummary(Submission):
    """A job as listed: without its point."""

    attempts: int = Field(description="Starts so far, not counting those after a clean shutdown")
    settings: dict[str, Any] = Field(description="As used, with the seed that was drawn")
    size: ModelSize
    study_id: str | None = Field(description="The study that this job is a run of")
    progress: Progress | None = Field(description="Null until the run has started")
    stop_reason: StopReason | None
    verdict: Verdict | None = Field(default=None, description="The result's; null without one")
    error: str | None = Field(description="Why the job failed")
    trials: TrialCounts | None = Field(default=None, description="Null without `outputs`")


class Job(JobSummary):
    warnings: list[Fault]
    result: Result | None = Field(description="The best point so far")


class JobList(BaseModel):
    jobs: list[JobSummary] = Field(description="Newest first")
    next: str | None = Field(description="Pass as `cursor` for the next page; null on the last")


class ProgressPage(BaseModel):
    status: Status = Field(description="Once it is final, no entry follows these")
    entries: list[Progress]
    next: int = Field(description="Pass as `after` to get only newer entries")


class SwarmPage(BaseModel):
    status: Status = Field(description="Once it is final, no frame follows these")
    frames: list[Frame] = Field(description="Only with two variables, and not in a study")
    next: int = Field(description="Pass as `after` to get only newer frames")


class Validation(BaseModel):
    """The problem would be accepted."""

    valid: Literal[True] = True
    size: ModelSize
    warnings: list[Fault]


class EvaluationRequest(Problem):
    """A problem, and a point to evaluate it at."""

    x: dict[str, Any] = Field(description="A number, or nested arrays, for each variable")


class ErrorReply(BaseModel):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="What went wrong, and what to do next")
    errors: list[Fault] = Field(default_factory=list, description="For a 422: every fault found")
