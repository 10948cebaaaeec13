"""The stored form of jobs and studies. Later releases must keep reading it.

A record is a Redis hash:

    both    format, owner, lane, status, cancel, idempotency; created, started, finished (ms);
            about (what a listing shows and never changes), warnings, problem;
            with a webhook: webhook (the URL), receiver, window (ms for which it is tried), delivery
            (its status), and delivery_ attempts, tried, due, answer and error
    job     attempts, token, error, progress, checkpoint; study and changes, in a study;
            reserve (the bytes that its result and history may take, until it ends);
            compiled (a model that was slow to read, until it ends; see cpso.model.compiled);
            the result, as outcome (small), x and details (both large, and passed on unparsed);
            prices (the shadow prices of the constraints that details leaves out)
    study   jobs (ids), grid (the varied values of each row), total_jobs, finished_jobs, failed_jobs

A job with outputs has more, and lua/keys.lua says where its trials are:

    fixed   outputs (their shapes), most_trials, patience (ms for which it waits for evaluators),
            trial_bytes and budget_bytes (the most that one trial, and all of them, may take)
    trials  trials_done, trials_failed, heard (when an evaluator last spoke), abandoned
    steps   steps (how many were committed), lost_steps (in a row), wanted (points),
            exhausted (no point until a trial ends), working_bytes (checkpoint and open points)

Format 2 had no jobs with outputs, and no compiled models.
Format 1 had no webhooks, reserve or prices, no line breaks in a grid, and fewer fields in a result.
"""

import json
import re
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field
from pydantic_core import from_json, to_json

from cpso.schema.errors import Fault
from cpso.schema.jobs import JobSummary, Status, TrialCounts, Webhook
from cpso.schema.problem import Sense
from cpso.schema.result import ModelSize, Result, StopReason, Verdict, weakest_verdict
from cpso.schema.studies import StudySummary
from worker.store.errors import StoreUnavailable

FORMAT = 3

Kind = Literal["job", "study"]
Fields = Mapping[str, bytes]
"""Some fields of a record. One that is not set is left out."""

_DELIVERY = (
    "delivery_attempts",
    "delivery_tried",
    "delivery_due",
    "delivery_answer",
    "delivery_error",
)
_TRIALS = ("trials_running", "trials_done", "trials_failed", "heard")
_COMMON = (
    "format",
    "status",
    "about",
    "created",
    "started",
    "finished",
    "webhook",
    "delivery",
    *_DELIVERY,
)
JOB_SUMMARY = (*_COMMON, "attempts", "study", "progress", "outcome", "error", *_TRIALS)
JOB = (*JOB_SUMMARY, "warnings", "x", "details")
STUDY_SUMMARY = (*_COMMON, "total_jobs", "finished_jobs", "failed_jobs")
STUDY = (*STUDY_SUMMARY, "warnings", "jobs", "grid")

_CUT_SHORT: dict[Status, tuple[StopReason | None, str]] = {
    Status.COMPLETED: ("time_limit", "The solver overran its time limit and was stopped."),
    Status.CANCELLED: ("cancelled", "The job was cancelled."),
    Status.FAILED: (None, "The job failed."),
}
_BETWEEN_ROWS = b",\n"  # JSON has no other line break, so a grid can be split without parsing it

ID = re.compile("[0-9a-f]{32}")


def new_id() -> str:
    """Sorts by age, and cannot be guessed."""
    return f"{time.time_ns() // 1000:013x}{secrets.token_hex(10)[1:]}"


class Outcome(BaseModel):
    """The small part of a result."""

    feasible: bool
    objective: float | None
    violation: float | None
    stop_reason: StopReason | None
    generations: int
    evaluations: int
    elapsed: float
    message: str
    verdict: Verdict = Field(default_factory=lambda known: weakest_verdict(known["feasible"]))


@dataclass(frozen=True)
class Draft:
    """A checked job or study, ready to be stored."""

    kind: Kind
    fingerprint: str
    """Equal for equal requests."""
    problem: bytes
    fields: dict[str, bytes]
    members: bytes = b"[]"
    """As JSON, the fields of each job of a study."""
    member_count: int = 0

    @property
    def has_outputs(self) -> bool:
        return "outputs" in self.fields


@dataclass(frozen=True)
class StoredProblem:
    text: bytes
    changes: bytes | None
    """For a job of a study: the settings and parameters that replace those in `text`."""

    @classmethod
    def from_reply(cls, reply: Sequence[Any]) -> "StoredProblem":
        version, text, changes = reply
        check_format(version)
        return cls(text, changes)

    def document(self) -> dict[str, Any]:
        return apply_changes(json.loads(self.text), json.loads(self.changes or "{}"))


def apply_changes(problem: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    parts = {part: problem.get(part, {}) | values for part, values in changes.items() if values}
    return problem | parts


def job_fields(
    name: str | None,
    sense: Sense,
    settings: Mapping[str, Any],
    size: ModelSize,
    reserve: int,
    warnings: Sequence[Fault] = (),
    changes: Mapping[str, Any] | None = None,
) -> dict[str, bytes]:
    about = {"name": name, "sense": sense, "settings": settings, "size": size}
    return _as_json(about=about, reserve=reserve, warnings=warnings, changes=changes)


def study_fields(
    name: str | None,
    sense: Sense,
    runs: int,
    seed: int,
    warnings: Sequence[Fault],
    grid: Sequence[Mapping[str, Any]],
) -> dict[str, bytes]:
    about = {"name": name, "sense": sense, "runs": runs, "seed": seed}
    rows = b"[%s]" % _BETWEEN_ROWS.join(to_json(row, inf_nan_mode="null") for row in grid)
    return _as_json(about=about, warnings=warnings, total_jobs=runs * len(grid)) | {"grid": rows}


def webhook_fields(url: str, receiver: str, seconds: float) -> dict[str, bytes]:
    window = b"%d" % (seconds * 1000)
    return {"webhook": url.encode(), "receiver": receiver.encode(), "window": window}


def result_fields(result: Result) -> dict[str, bytes]:
    small = set(Outcome.model_fields)
    return {
        "outcome": to_json(result, include=small, inf_nan_mode="null"),
        "x": to_json(result.x, inf_nan_mode="null"),
        "details": to_json(result, exclude={"x", *small}, inf_nan_mode="null"),
    }


def check_format(version: bytes) -> None:
    if int(version) > FORMAT:
        raise StoreUnavailable(
            "A later release of CPSO stored this. Try again once this server has been upgraded."
        )


def read_time(milliseconds: bytes | int) -> datetime:
    return datetime.fromtimestamp(int(milliseconds) / 1000, UTC)


def read_outcome(fields: Fields) -> Outcome | None:
    """The stored outcome, brought up to date if the solver did not get to write a last one."""
    if "outcome" not in fields:
        return None
    outcome = Outcome.model_validate_json(fields["outcome"])
    if outcome.stop_reason is None and "progress" in fields:
        progress = from_json(fields["progress"])
        outcome.generations = progress["generation"]
        outcome.evaluations = progress["evaluations"]
        outcome.elapsed = progress["elapsed"]
    status = Status(fields["status"].decode())
    if outcome.stop_reason is None and status.finished:
        outcome.stop_reason, what_happened = _CUT_SHORT[status]
        point = "the best point" if outcome.feasible else "infeasible: the least violating point"
        outcome.message = f"{what_happened} This is {point} found until then."
    return outcome


def read_job_summary(job_id: str, fields: Fields) -> JobSummary:
    outcome = read_outcome(fields)
    return JobSummary(
        **_common(job_id, fields),
        attempts=int(fields.get("attempts", 0)),
        study_id=fields["study"].decode() if "study" in fields else None,
        progress=from_json(fields.get("progress", b"null")),
        stop_reason=outcome.stop_reason if outcome else None,
        verdict=outcome.verdict if outcome else None,
        error=fields["error"].decode() if "error" in fields else None,
        trials=_trial_counts(fields) if "trials_running" in fields else None,
    )


def read_job_json(job_id: str, fields: Fields) -> bytes:
    """A `Job` as JSON, at a cost that barely depends on the size of its result."""
    result = b"null"
    if outcome := read_outcome(fields):
        result = joined(with_members(to_json(outcome), x=fields["x"]), fields["details"])
        if "verdict" not in outcome.model_fields_set:
            result = with_members(result, **_added_since_format_1(fields))
    summary = to_json(read_job_summary(job_id, fields))
    return with_members(summary, result=result, warnings=fields["warnings"])


def _added_since_format_1(fields: Fields) -> dict[str, bytes]:
    stored = {"x", *Outcome.model_fields, *from_json(fields["details"])}
    defaults = {
        name: to_json(field.get_default(call_default_factory=True))
        for name, field in Result.model_fields.items()
        if name not in stored
    }
    return defaults | {"warnings": fields["warnings"]}


def read_grid(fields: Fields) -> list[bytes]:
    """The JSON of each row's varied values."""
    if fields["format"] == b"1":
        return [to_json(row, inf_nan_mode="null") for row in from_json(fields["grid"])]
    return fields["grid"][1:-1].split(_BETWEEN_ROWS)


def read_study_summary(study_id: str, fields: Fields) -> StudySummary:
    return StudySummary(
        **_common(study_id, fields),
        total_jobs=int(fields["total_jobs"]),
        finished_jobs=int(fields.get("finished_jobs", 0)),
        failed_jobs=int(fields.get("failed_jobs", 0)),
    )


def with_members(json_object: bytes, **members: bytes) -> bytes:
    """Adds values that are already JSON to a JSON object that is not empty."""
    added = (b',"%s":%s' % (name.encode(), value) for name, value in members.items())
    return b"".join([json_object[:-1], *added, b"}"])


def joined(first: bytes, second: bytes) -> bytes:
    """One JSON object with the members of two that are not empty."""
    return b",".join([first[:-1], second[1:]])


def _as_json(**values: Any) -> dict[str, bytes]:
    return {name: to_json(value) for name, value in values.items() if value is not None}


def _time(fields: Fields, name: str) -> datetime | None:
    return read_time(fields[name]) if name in fields else None


def _trial_counts(fields: Fields) -> TrialCounts:
    return TrialCounts(
        running=int(fields["trials_running"]),
        done=int(fields.get("trials_done", 0)),
        failed=int(fields.get("trials_failed", 0)),
        last_heard_at=_time(fields, "heard"),
    )


def _webhook(fields: Fields) -> Webhook:
    return Webhook.model_validate(
        {
            "url": fields["webhook"],
            "status": fields.get("delivery", b"waiting").decode(),
            "attempts": int(fields.get("delivery_attempts", 0)),
            "last_attempt_at": _time(fields, "delivery_tried"),
            "next_attempt_at": _time(fields, "delivery_due"),
            "response_status": fields.get("delivery_answer") or None,
            "error": fields.get("delivery_error") or None,
        }
    )


def _common(record_id: str, fields: Fields) -> dict[str, Any]:
    return {
        "id": record_id,
        "status": fields["status"].decode(),
        **{f"{name}_at": _time(fields, name) for name in ("created", "started", "finished")},
        "webhook": _webhook(fields) if "webhook" in fields else None,
        **from_json(fields["about"]),
    }
