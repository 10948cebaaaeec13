"""Submitting, reading, listing, cancelling and deleting studies."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response

from app.backend.services import services_of
from app.backend.study_plan import draft_study
from app.backend.study_table import study_json
from app.http.openapi import body, errors
from app.routes.common import (
    Cursor,
    IdempotencyKey,
    Limit,
    StatusFilter,
    Wait,
    WebhookUrl,
    accepted,
    json_in_pieces,
    ref_to,
    v1_router,
)
from cpso.schema.studies import Study, StudyList, StudyRequest
from worker.store import records
from worker.store.api_store import Ref

router = v1_router("/studies", "studies")

Points = Annotated[bool, Query(description="False leaves out each row's best point")]


async def _read(request: Request, ref: Ref, points: bool) -> Response:
    return await json_in_pieces(study_json(services_of(request).store, ref, points=points))


@router.post(
    "",
    status_code=202,
    response_model=Study,
    responses={
        200: {"model": Study, "description": "Ended within `wait`"},
        **errors(413, 415, 429),
    },
    openapi_extra=body(StudyRequest),
)
async def submit_study(
    request: Request,
    wait: Wait = 0,
    points: Points = True,
    webhook: WebhookUrl = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Checks every combination, then queues all of the study's jobs, or none."""
    ref = await services_of(request).submit(request, draft_study, idempotency_key, webhook)
    return await accepted(request, ref, wait, partial(_read, request, ref, points))


@router.get("")
async def list_studies(
    request: Request, status: StatusFilter = None, limit: Limit = 50, cursor: Cursor = None
) -> StudyList:
    """Your studies, newest first, without their rows."""
    page, following = await services_of(request).store.page(
        "study",
        request.state.owner,
        records.STUDY_SUMMARY,
        status=status,
        cursor=cursor,
        limit=limit,
    )
    studies = [records.read_study_summary(*study) for study in page.items()]
    return StudyList(studies=studies, next=following)


@router.get("/{study_id}", response_model=Study, responses=errors(404))
async def get_study(
    request: Request, study_id: str, wait: Wait = 0, points: Points = True
) -> Response:
    """The study, with its rows as they stand."""
    services, ref = services_of(request), ref_to("study", request, study_id)
    if wait:
        await services.endings.wait(ref, wait)
    return await _read(request, ref, points)


@router.post("/{study_id}/cancel", response_model=Study, responses=errors(404))
async def cancel_study(request: Request, study_id: str, points: Points = True) -> Response:
    """Cancels the jobs that have not ended. The rows keep those that have completed."""
    services, ref = services_of(request), ref_to("study", request, study_id)
    await services.cancel(ref)
    return await _read(request, ref, points)


@router.delete("/{study_id}", status_code=204, responses=errors(404))
async def delete_study(request: Request, study_id: str) -> None:
    """Stops the study and removes it, with its jobs."""
    await services_of(request).delete(ref_to("study", request, study_id))
