"""What the API does for an evaluator. It never steps a search: it asks a worker to, and waits."""

import asyncio
import hashlib
import secrets
import time
from contextlib import suppress

from fastapi import Request

from app.backend import trial_checks
from app.backend.endings import LOOK_AGAIN
from app.backend.services import Services, services_of
from cpso.schema.jobs import Status
from worker.store.api_store import Ref
from worker.store.scripts import POINTS_OF, STEP_QUEUE
from worker.store.trial_records import finished_trial_json
from worker.store.trial_store import Handout, Phase

# Seconds for which an ask waits for a step that is under way, whatever its `wait`. A step takes
# milliseconds, so an ask right after a tell has its point, and a batch comes whole.
_STEP_PATIENCE = 0.5
_LARGEST_QUICK_BODY = 20_000  # bytes. A checker reads a larger tell, so that no poll is held up


async def ask(
    request: Request, job: Ref, count: int, lease: float, wait: float, idempotency_key: str | None
) -> Handout:
    """Tries until it has trials, the job has ended, or the wait is over."""
    services, began = services_of(request), time.monotonic()
    asker = hashlib.sha256((idempotency_key or secrets.token_hex()).encode()).hexdigest()[:32]
    phase: Phase = "first"
    with services.endings.watch(POINTS_OF + job.id) as announced:
        while True:
            announced.clear()
            if time.monotonic() >= began + _STEP_PATIENCE or services.endings.closing:
                phase = "overdue"
            handout = await services.trials.ask(job, asker, count, lease, services.allowance, phase)
            services.wake(STEP_QUEUE, handout.wake_ups)
            if handout.trials or handout.status.finished:
                return handout
            awaits_step = phase != "overdue" and handout.more_coming
            phase = "again"
            time_left = began + (_STEP_PATIENCE if awaits_step else wait) - time.monotonic()
            if not awaits_step and (time_left <= 0 or services.endings.closing):
                return handout
            with suppress(TimeoutError):
                await asyncio.wait_for(announced.wait(), min(time_left, LOOK_AGAIN))
            if await request.is_disconnected():  # or a trial would be leased to nobody
                return handout


async def tell(request: Request, job: Ref, trial: int) -> Status:
    services = services_of(request)
    body = await services.body(request)
    shapes = await services.trials.output_shapes(job)
    if len(body) <= _LARGEST_QUICK_BODY:
        result, failed = trial_checks.read_tell(body, shapes)
    else:
        result, failed = await services.checkers.run(
            job.owner, trial_checks.read_tell, body, shapes
        )
    status, wake_ups = await services.trials.tell(job, trial, result, failed=failed)
    services.wake(STEP_QUEUE, wake_ups)
    return status


async def page_json(services: Services, job: Ref, after: int, limit: int) -> bytes:
    """A `TrialPage`. It has every trial that was told, even if no worker has seen it yet."""
    page = await services.trials.page(job, after, limit)
    scores = page.scores
    if unscored := page.lines[len(scores) :]:
        problem = await services.store.problem(job)
        scores += await services.checkers.run(
            job.owner, trial_checks.score, problem, unscored, services.config
        )
    following = after + len(page.lines)
    return b'{"status":"%s","trials":[%s],"next":%d,"more":%s,"running":[%s]}' % (
        page.status.encode(),
        b",".join(map(finished_trial_json, page.lines, scores)),
        following,
        b"true" if following < page.total else b"false",
        b",".join(page.running),
    )
