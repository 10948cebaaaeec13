"""Submitting, reading, listing, cancelling and deleting jobs."""

from functools import partial
from typing import Annotated, Literal

from fastapi import Query, Request, Response
from pydantic import BeforeValidator

from app.backend import checks
from app.backend.services import Services, services_of
from app.http.openapi import body, errors
from app.routes.common import (
    Cursor,
    IdempotencyKey,
    Limit,
    RawJson,
    StatusFilter,
    Wait,
    WebhookUrl,
    accepted,
    plain_word,
    ref_to,
    v1_router,
)
from cpso.schema.jobs import Job, JobList
from cpso.schema.problem import Problem
from worker.store import records
from worker.store.api_store import Ref

router = v1_router("/jobs", "jobs")

Constraints = Annotated[
    Literal["all"] | None,
    BeforeValidator(plain_word),
    Query(description="`all` lists every constraint in the result, however many there are"),
]


async def _read(services: Services, ref: Ref, constraints: Constraints = None) -> Response:
    fields = await services.store.fields(ref, records.JOB + (("prices",) if constraints else ()))
    if not constraints or "outcome" not in fields:
        return RawJson(records.read_job_json(ref.id, fields))
    problem = await services.store.problem(ref)
    job = await services.checkers.run(
        ref.owner, checks.list_all_constraints, ref.id, fields, problem, services.config
    )
    return RawJson(job)


@router.post(
    "",
    status_code=202,
    response_model=Job,
    responses={200: {"model": Job, "description": "Ended within `wait`"}, **errors(413, 415, 429)},
    openapi_extra=body(Problem),
)
async def submit_job(
    request: Request,
    wait: Wait = 0,
    constraints: Constraints = None,
    webhook: WebhookUrl = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Checks a problem and queues it. `Location` is the job's address."""
    services = services_of(request)
    ref = await services.submit(request, checks.draft_job, idempotency_key, webhook)
    read = partial(_read, services, ref)
    return await accepted(request, ref, wait, read, partial(read, "all") if constraints else None)


@router.get("")
async def list_jobs(
    request: Request,
    status: StatusFilter = None,
    in_study: Annotated[
        bool | None, Query(description="Only the jobs of studies, or only the others")
    ] = None,
    limit: Limit = 50,
    cursor: Cursor = None,
) -> JobList:
    """Your jobs, newest first, without their points."""
    page, following = await services_of(request).store.page(
        "job",
        request.state.owner,
        records.JOB_SUMMARY,
        status=status,
        in_study=in_study,
        cursor=cursor,
        limit=limit,
    )
    return JobList(jobs=[records.read_job_summary(*job) for job in page.items()], next=following)


@router.get("/{job_id}", response_model=Job, responses=errors(404))
async def get_job(
    request: Request, job_id: str, wait: Wait = 0, constraints: Constraints = None
) -> Response:
    """The job, with its best point so far."""
    services, ref = services_of(request), ref_to("job", request, job_id)
    if wait:
        await services.endings.wait(ref, wait)
    return await _read(services, ref, constraints)


@router.get("/{job_id}/problem", response_model=Problem, responses=errors(404))
async def get_job_problem(request: Request, job_id: str) -> Response:
    """The request as accepted, with its seed. Submitting it again repeats the run."""
    services = services_of(request)
    problem = await services.store.problem(ref_to("job", request, job_id))
    if problem.changes is None:
        return RawJson(problem.text)
    return RawJson(await services.checkers.run(request.state.owner, checks.write_out, problem))


@router.post("/{job_id}/cancel", response_model=Job, responses=errors(404))
async def cancel_job(request: Request, job_id: str, constraints: Constraints = None) -> Response:
    """Stops the job and keeps its best point. A job that has ended stays as it is."""
    services, ref = services_of(request), ref_to("job", request, job_id)
    await services.cancel(ref)
    return await _read(services, ref, constraints)


@router.delete("/{job_id}", status_code=204, responses=errors(404))
async def delete_job(request: Request, job_id: str) -> None:
    """Stops the job and removes it."""
    await services_of(request).delete(ref_to("job", request, job_id))
