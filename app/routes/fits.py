"""What is needed to draw a job's fit."""

import json

from fastapi import Request, Response
from pydantic_core import to_json

from app.backend.services import services_of
from app.http.errors import Refusal
from app.http.openapi import errors
from app.routes.common import RawJson, ref_to, v1_router
from cpso.lowering.checking import check
from cpso.reporting.fit_series import FitSeries, fit_series
from worker.config import Config
from worker.store.records import StoredProblem

router = v1_router("/jobs/{job_id}", "progress")


@router.get("/fit", response_model=FitSeries, responses=errors(404))
async def get_fit(request: Request, job_id: str) -> Response:
    """For a problem with `fit`: its data, and the model's values at the best point so far."""
    services, ref = services_of(request), ref_to("job", request, job_id)
    problem = await services.store.problem(ref)
    if not (x := (await services.store.fields(ref, ["x"])).get("x")):
        raise Refusal(404, "This job has no point to draw. Ask again once it has a result.")
    return RawJson(await services.checkers.run(ref.owner, _series, problem, x, services.config))


def _series(problem: StoredProblem, x: bytes, config: Config) -> bytes:
    model = check(problem.document(), config.limits)
    return to_json(fit_series(model, json.loads(x), config.limits))
