"""Every error as an RFC 9457 problem document."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from cpso.schema.errors import Fault, InvalidProblem, pointer
from cpso.schema.jobs import ErrorReply
from worker.store.errors import (
    IdempotencyConflict,
    NoRoomForTrials,
    NotFound,
    QueueFull,
    QuotaExceeded,
    StoreUnavailable,
    TrialClosed,
)

MEDIA_TYPE = "application/problem+json"

_MOST_FAULTS = 200
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "5"},
    503: {"Retry-After": "1"},
}
_ROUTING_ADVICE = {
    404: "Nothing is at this path. /docs lists the routes.",
    405: "This path does not take this method. /docs lists the routes.",
}


class Refusal(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


def problem_response(
    status: int, detail: str, faults: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> Response:
    reply = ErrorReply(
        title=HTTPStatus(status).phrase, status=status, detail=detail, errors=list(faults)
    )
    return Response(
        reply.model_dump_json(exclude_none=True),
        status,
        {**_HEADERS.get(status, {}), **(headers or {})},
        MEDIA_TYPE,
    )


def _unprocessable(faults: Sequence[Fault]) -> Response:
    more = f" ({len(faults) - 1} more: see errors.)" if len(faults) > 1 else ""
    first = faults[0] if faults[0].pointer else faults[0].detail
    return problem_response(422, f"{first}{more}", faults[:_MOST_FAULTS])


async def _respond(_: Request, error: Exception) -> Response:
    match error:
        case InvalidProblem():
            return _unprocessable(error.faults)
        case RequestValidationError():
            return _unprocessable(
                [Fault(pointer=pointer(*e["loc"]), detail=f"{e['msg']}.") for e in error.errors()]
            )
        case IdempotencyConflict():
            return _unprocessable([Fault(pointer="/header/Idempotency-Key", detail=str(error))])
        case Refusal():
            return problem_response(error.status, str(error))
        case NotFound():
            return problem_response(404, str(error))
        case QuotaExceeded(could_fit=False):
            return _unprocessable([Fault(pointer="", detail=str(error))])
        case TrialClosed():
            return problem_response(409, str(error))
        case QueueFull() | QuotaExceeded() | NoRoomForTrials():
            return problem_response(429, str(error))
        case StoreUnavailable():
            return problem_response(503, str(error))
        case ClientDisconnect():
            return problem_response(400, "The body was cut short. Send it again.")
        case HTTPException():
            detail = _ROUTING_ADVICE.get(error.status_code, error.detail)
            return problem_response(error.status_code, detail, headers=error.headers)
    return problem_response(500, "The service hit an internal error. Its log has the details.")


def handle_errors(api: FastAPI) -> None:
    for kind in (
        InvalidProblem,
        RequestValidationError,
        IdempotencyConflict,
        Refusal,
        NotFound,
        QueueFull,
        QuotaExceeded,
        NoRoomForTrials,
        TrialClosed,
        StoreUnavailable,
        ClientDisconnect,
        HTTPException,
        Exception,
    ):
        api.add_exception_handler(kind, _respond)
