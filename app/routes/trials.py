"""The routes by which evaluators drive a job with outputs: ask, tell, renew, and list."""

import re
from typing import Annotated

from fastapi import Header, Path, Query, Request, Response

from app.backend import trials
from app.backend.services import services_of
from app.http.openapi import body, errors
from app.routes.common import After, RawJson, ref_to, v1_router
from cpso.schema.trials import DEFAULT_LEASE, Receipt, Tell, Trial, TrialBatch, TrialPage
from worker.store.errors import NoSuchTrial

router = v1_router("/jobs/{job_id}/trials", "trials")

_MOST_AT_ONCE = 1000
_LONGEST_LEASE = 30 * 86_400  # seconds

TrialId = Annotated[str, Path(description="The `id` that an ask gave")]


def _number_of(trial_id: str) -> int:
    if not re.fullmatch("[0-9]{1,12}", trial_id):  # a client wrote it, and it goes into the store
        raise NoSuchTrial
    return int(trial_id)


@router.post("", response_model=TrialBatch, responses=errors(404, 429))
async def ask_for_trials(
    request: Request,
    job_id: str,
    count: Annotated[int, Query(ge=1, le=_MOST_AT_ONCE, description="The most to give")] = 1,
    lease: Annotated[
        float,
        Query(gt=0, le=_LONGEST_LEASE, description="Seconds until another asker may have them"),
    ] = DEFAULT_LEASE,
    wait: Annotated[
        float, Query(ge=0, le=60, description="Seconds to wait for a point, if there is none")
    ] = 0,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=255,
            description="A repeat with this key gives the trials that the first one still holds",
        ),
    ] = None,
) -> Response:
    """Leases points to evaluate. An empty list means ask again, unless `status` is final."""
    job = ref_to("job", request, job_id)
    handout = await trials.ask(request, job, count, lease, wait, idempotency_key)
    return RawJson(
        b'{"status":"%s","trials":[%s]}' % (handout.status.encode(), b",".join(handout.trials))
    )


@router.put("/{trial_id}", responses=errors(404, 409, 413, 415), openapi_extra=body(Tell))
async def tell_trial(request: Request, job_id: str, trial_id: TrialId) -> Receipt:
    """Stores the trial's outputs, or why it has none. Repeating it changes nothing."""
    job, trial = ref_to("job", request, job_id), _number_of(trial_id)
    return Receipt(id=trial, status=await trials.tell(request, job, trial))


@router.post("/{trial_id}/renew", response_model=Trial, responses=errors(404, 409))
async def renew_trial(
    request: Request,
    job_id: str,
    trial_id: TrialId,
    lease: Annotated[
        float,
        Query(ge=0, le=_LONGEST_LEASE, description="Seconds from now. 0 hands the trial back"),
    ] = DEFAULT_LEASE,
) -> Response:
    """Extends the trial's lease."""
    job = ref_to("job", request, job_id)
    return RawJson(await services_of(request).trials.renew(job, _number_of(trial_id), lease))


@router.get("", response_model=TrialPage, responses=errors(404))
async def list_trials(
    request: Request,
    job_id: str,
    after: After = 0,
    limit: Annotated[int, Query(ge=1, le=_MOST_AT_ONCE)] = _MOST_AT_ONCE,
) -> Response:
    """The trials that have ended, in that order. Reading changes nothing."""
    job = ref_to("job", request, job_id)
    return RawJson(await trials.page_json(services_of(request), job, after, limit))
