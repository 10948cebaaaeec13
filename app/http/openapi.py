"""The parts of the OpenAPI document that FastAPI cannot see, since routes read their own bodies."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.http.errors import MEDIA_TYPE
from cpso.schema.jobs import ErrorReply, EvaluationRequest
from cpso.schema.problem import Problem
from cpso.schema.studies import StudyRequest
from cpso.schema.trials import Tell

_SCHEMAS = "#/components/schemas/"
_SAMPLE = {
    "name": "can",
    "variables": {"r": [1, 20], "h": [1, 40]},
    "parameters": {"volume": 330},
    "minimize": "2*pi*r^2 + 2*pi*r*h",
    "constraints": ["pi*r^2*h >= volume"],
}
_EXAMPLES: dict[type[BaseModel], dict[str, Any]] = {
    Problem: _SAMPLE,
    EvaluationRequest: _SAMPLE | {"x": {"r": 3.3, "h": 10}},
    Tell: {"outputs": {"drag": 3.2, "stress": [210, 180, 175, 260]}},
    StudyRequest: _SAMPLE | {"runs": 3, "vary": {"parameters": {"volume": [330, 500]}}},
}
_ERRORS = {
    401: "The API key is missing or unknown",
    403: "Without API keys: the request came from another site",
    404: "No such job, study or trial for this key",
    409: "The trial has another result, or its job has ended",
    413: "The body is too large",
    415: "The body is compressed",
    422: "The request has faults, each listed in `errors`",
    429: "This key has too many queued jobs, or too much stored",
    503: "Not available just now: try again after `Retry-After`",
}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS + ErrorReply.__name__}}}
    return {status: {"description": _ERRORS[status], "content": content} for status in statuses}


def body(kind: type[BaseModel]) -> dict[str, Any]:
    media = {"schema": {"$ref": _SCHEMAS + kind.__name__}, "example": _EXAMPLES[kind]}
    return {"requestBody": {"required": True, "content": {"application/json": media}}}


def describe(api: FastAPI, *, needs_key: bool) -> None:
    document = api.openapi()  # which FastAPI keeps, and serves from then on
    kinds: list[type[BaseModel]] = [*_EXAMPLES, ErrorReply]
    _, schemas = models_json_schema(
        [(kind, "validation") for kind in kinds], ref_template=_SCHEMAS + "{model}"
    )
    components = document["components"]
    components["schemas"] = dict(sorted((schemas["$defs"] | components["schemas"]).items()))
    _simplify_pairs(components["schemas"])
    if needs_key:
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path, operations in document["paths"].items():
            for operation in operations.values() if path.startswith("/v1") else ():
                operation["security"] = [{"key": []}]


def _simplify_pairs(schema: Any) -> None:
    """Writes a tuple of like items as an array of fixed length, which far more tools can read."""
    if isinstance(schema, dict):
        items = schema.get("prefixItems")
        if items and all(item == items[0] for item in items):
            schema["items"] = schema.pop("prefixItems")[0]
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            _simplify_pairs(part)
