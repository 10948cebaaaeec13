"""A study repeats a problem over seeds, and over a grid of settings and parameters."""

from typing import Annotated, Any

from pydantic import BaseModel, Field

from cpso.schema import display
from cpso.schema.errors import Fault
from cpso.schema.fields import Data, FromArray, Whole
from cpso.schema.jobs import Submission
from cpso.schema.problem import Closed, Problem
from cpso.schema.result import Verdict


class Vary(Closed):
    """The values to try. Every combination of them is one row."""

    settings: dict[str, Annotated[list[Any], Field(min_length=1), FromArray]] = Field(
        default_factory=dict
    )
    parameters: dict[str, Annotated[list[Data], Field(min_length=1), FromArray]] = Field(
        default_factory=dict
    )


class StudyRequest(Problem):
    """A problem, how often to run it, and what to vary."""

    runs: Annotated[Whole, Field(ge=1)] = Field(
        default=1, description="Runs of each combination, with the seeds seed, seed + 1, …"
    )
    vary: Vary = Field(default_factory=Vary)


class StudyRow(BaseModel):
    """One combination. The statistics are of the objectives of its completed, feasible runs."""

    settings: dict[str, Any] = Field(description="This row's values of the varied settings")
    parameters: dict[str, Any] = Field(description="This row's values of the varied parameters")
    job_ids: list[str] = Field(description="One for each run, in the order of their seeds")
    completed_runs: int
    feasible_runs: int
    best: float | None
    mean: float | None
    worst: float | None
    std: float | None = Field(description="Sample standard deviation; 0 for a single run")
    elapsed: float | None = Field(description="Mean seconds of solving in a completed run")
    evaluations: float | None = Field(description="Mean evaluations in a completed run")
    verdict: Verdict | None = Field(
        default=None, description="What the completed runs know between them; null without one"
    )
    best_job_id: str | None
    x: dict[str, Any] | None = Field(description="The best feasible point")


class StudySummary(Submission):
    """A study as listed: without its rows. It is `failed` if it ended with a failed job."""

    runs: int = Field(description="Runs of each combination")
    seed: int = Field(description="The seed of each combination's first run")
    total_jobs: int
    finished_jobs: int
    failed_jobs: int


class Study(StudySummary):
    warnings: list[Fault]
    rows: list[StudyRow]

    def _repr_html_(self) -> str:
        return display.study_html(self)


class StudyList(BaseModel):
    studies: list[StudySummary] = Field(description="Newest first")
    next: str | None = Field(description="Pass as `cursor` for the next page; null on the last")
