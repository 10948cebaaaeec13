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
from cpso.trials.views import with_outputs_fixed
from worker.config import Config
from worker.store.records import Fields, StoredProblem

router = v1_router("/jobs/{job_id}", "progress")


@router.get("/fit", response_model=FitSeries, responses=errors(404))
async def get_fit(request: Request, job_id: str) -> Response:
    """For a problem with `fit`: its data, and the model's values at the best point so far."""
    services, ref = services_of(request), ref_to("job", request, job_id)
    problem = await services.store.problem(ref)
    fields = await services.store.fields(ref, ["x", "details"])
    series = fields.get("x") and await services.checkers.run(
        ref.owner, _series, problem, fields, services.config
    )
    if not series:
        raise Refusal(404, "This job has no point to draw. Ask again once it has a result.")
    return RawJson(series)


def _series(problem: StoredProblem, fields: Fields, config: Config) -> bytes | None:
    """None while no trial has given the outputs that the model needs."""
    model = check(problem.document(), config.limits, allow_outputs=True)
    if model.outputs:
        if not (told := json.loads(fields["details"]).get("outputs")):
            return None
        model = with_outputs_fixed(model, model.outputs.read(told))
    return to_json(fit_series(model, json.loads(fields["x"]), config.limits))
