"""Working with a problem without queueing it."""

from functools import cache

from fastapi import Request, Response
from pydantic_core import to_json

from app.backend import checks
from app.backend.services import services_of
from app.http.openapi import body, errors
from app.routes.common import RawJson, v1_router
from cpso.examples import Example, load_examples
from cpso.schema.jobs import EvaluationRequest, Validation
from cpso.schema.problem import Problem
from cpso.schema.result import Evaluation

router = v1_router("", "problems")


@router.post(
    "/validate", response_model=Validation, responses=errors(413, 415), openapi_extra=body(Problem)
)
async def validate(request: Request) -> Response:
    """Makes every check of a submission, and gives the model's size and warnings."""
    return RawJson(await services_of(request).check(request, checks.validate))


@router.post(
    "/evaluate",
    response_model=Evaluation,
    responses=errors(413, 415),
    openapi_extra=body(EvaluationRequest),
)
async def evaluate(request: Request) -> Response:
    """The objective and each constraint at the point `x`."""
    return RawJson(await services_of(request).check(request, checks.evaluate))


@router.get("/examples", response_model=list[Example])
async def list_examples() -> Response:
    """Ready-made problems."""
    return RawJson(_examples())


@cache
def _examples() -> bytes:
    return to_json(load_examples())
