"""A study's rows, worked out from the outcomes of its jobs."""

import statistics
from collections.abc import Mapping
from typing import Any

from pydantic_core import from_json, to_json

from cpso.schema.jobs import Sense
from cpso.schema.studies import StudyRow
from worker.store import records
from worker.store.api_store import ApiStore, Ref
from worker.store.records import Fields, Outcome, with_members


async def read_study_json(store: ApiStore, ref: Ref, *, points: bool = True) -> bytes:
    """A `cpso.studies.Study` as JSON."""
    fields = await store.fields(ref, records.STUDY)
    summary = records.read_study_summary(ref.id, fields)
    job_ids = fields["jobs"].decode().split()
    jobs = await store.fields_of_jobs(ref.owner, job_ids, ("status", "outcome", "progress"))
    runs = summary.runs
    rows = [
        _row(varied, job_ids[i * runs : (i + 1) * runs], jobs, summary.sense)
        for i, varied in enumerate(from_json(fields["grid"]))
    ]
    winners = [row.best_job_id for row in rows if row.best_job_id and points]
    xs = await store.fields_of_jobs(ref.owner, winners, ["x"])
    table = b",".join(
        with_members(
            to_json(row, exclude={"x"}, inf_nan_mode="null"),
            x=xs.get(row.best_job_id or "", {}).get("x", b"null"),
        )
        for row in rows
    )
    return with_members(to_json(summary), warnings=fields["warnings"], rows=b"[%s]" % table)


def _row(
    varied: Mapping[str, Any], job_ids: list[str], jobs: Mapping[str, Fields], sense: Sense
) -> StudyRow:
    completed: dict[str, Outcome] = {
        job_id: outcome
        for job_id in job_ids
        if job_id in jobs
        and jobs[job_id]["status"] == b"completed"
        and (outcome := records.read_outcome(jobs[job_id]))
    }
    objectives = {
        job_id: outcome.objective
        for job_id, outcome in completed.items()
        if outcome.feasible and outcome.objective is not None
    }
    ranked = sorted(objectives, key=objectives.__getitem__, reverse=sense == "maximize")
    return StudyRow(
        **varied,
        job_ids=[job_id for job_id in job_ids if job_id in jobs],
        completed_runs=len(completed),
        feasible_runs=len(objectives),
        best=objectives[ranked[0]] if ranked else None,
        mean=_mean([*objectives.values()]),
        worst=objectives[ranked[-1]] if ranked else None,
        std=_spread([*objectives.values()]),
        elapsed=_mean([outcome.elapsed for outcome in completed.values()]),
        evaluations=_mean([outcome.evaluations for outcome in completed.values()]),
        best_job_id=ranked[0] if ranked else None,
        x=None,
    )


def _mean(values: list[float]) -> float | None:
    # Exact, so that it cannot overflow, and the mean of equal values is that value.
    return statistics.mean(values) if values else None


def _spread(values: list[float]) -> float | None:
    if len(values) < 2:
        return 0.0 if values else None
    try:
        return statistics.stdev(values)
    except OverflowError:
        return None
