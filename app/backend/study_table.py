"""A study's rows, worked out from the outcomes of its jobs."""

import asyncio
import statistics
from collections.abc import AsyncIterator, Mapping

from pydantic_core import to_json

from cpso.schema.problem import Sense
from cpso.schema.result import Verdict
from cpso.schema.studies import StudyRow
from worker.store import records
from worker.store.api_store import ApiStore, Ref
from worker.store.records import Outcome, joined, with_members

_ROWS_AT_ONCE = 50  # a few milliseconds of work, between which other requests are served


async def study_json(store: ApiStore, ref: Ref, *, points: bool) -> AsyncIterator[bytes]:
    """A `Study` as JSON, in pieces: the points of its rows may be more than memory should hold."""
    fields = await store.fields(ref, records.STUDY)
    summary = records.read_study_summary(ref.id, fields)
    job_ids = fields["jobs"].decode().split()
    outcomes = await _outcomes(store, ref.owner, job_ids)
    rows = []
    for first in range(0, len(job_ids), summary.runs):
        rows.append(_row(job_ids[first : first + summary.runs], outcomes, summary.sense))
        if len(rows) % _ROWS_AT_ONCE == 0:
            await asyncio.sleep(0)

    winners = [row.best_job_id for row in rows if row.best_job_id and points]
    xs = store.fields_of_jobs(ref.owner, winners, ["x"])
    yield with_members(to_json(summary), warnings=fields["warnings"])[:-1] + b',"rows":['
    for i, (varied, row) in enumerate(zip(records.read_grid(fields), rows, strict=True)):
        best = await anext(xs) if row.best_job_id and points else {}
        figures = to_json(row, exclude={"settings", "parameters", "x"}, inf_nan_mode="null")
        yield b"," if i else b""
        yield with_members(joined(varied, figures), x=best.get("x", b"null"))
    yield b"]}"


async def _outcomes(store: ApiStore, owner: str, job_ids: list[str]) -> dict[str, Outcome | None]:
    """For each job that has not been deleted: its outcome, if it has completed."""
    jobs = store.fields_of_jobs(owner, job_ids, ("status", "outcome", "progress"))
    return {
        job_id: records.read_outcome(job) if job["status"] == b"completed" else None
        for job_id in job_ids
        if (job := await anext(jobs))
    }


def _row(job_ids: list[str], outcomes: Mapping[str, Outcome | None], sense: Sense) -> StudyRow:
    """Without the varied values and the point, which are passed on as they are stored."""
    completed = {job_id: outcome for job_id in job_ids if (outcome := outcomes.get(job_id))}
    objectives = {
        job_id: outcome.objective
        for job_id, outcome in completed.items()
        if outcome.feasible and outcome.objective is not None
    }
    ranked = sorted(objectives, key=objectives.__getitem__, reverse=sense == "maximize")
    return StudyRow(
        settings={},
        parameters={},
        job_ids=[job_id for job_id in job_ids if job_id in outcomes],
        completed_runs=len(completed),
        feasible_runs=len(objectives),
        best=objectives[ranked[0]] if ranked else None,
        mean=_mean([*objectives.values()]),
        worst=objectives[ranked[-1]] if ranked else None,
        std=_spread([*objectives.values()]),
        elapsed=_mean([outcome.elapsed for outcome in completed.values()]),
        evaluations=_mean([outcome.evaluations for outcome in completed.values()]),
        verdict=_verdict(completed, ranked[0] if ranked else None),
        best_job_id=ranked[0] if ranked else None,
        x=None,
    )


def _verdict(completed: Mapping[str, Outcome], best: str | None) -> Verdict | None:
    """The best run's, unless another has shown more: what one run proves holds for them all."""
    verdicts = {outcome.verdict for outcome in completed.values()}
    if "unbounded" in verdicts:
        return "unbounded"
    if best:
        return "optimal" if "optimal" in verdicts else completed[best].verdict
    if "infeasible" in verdicts:
        return "infeasible"
    return "unknown" if verdicts else None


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
