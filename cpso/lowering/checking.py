"""From a document to a model, or to the list of everything that is wrong with it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from time import monotonic
from types import NoneType
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cpso.lowering.build import build_model
from cpso.lowering.reader import MOST_FAULTS
from cpso.model.garbage import without_collections
from cpso.model.model import Model
from cpso.schema.errors import Fault, InvalidProblem, did_you_mean, pointer, refusal
from cpso.schema.limits import Limits
from cpso.schema.problem import LONG_FORM, SHORT_FORM, Problem

Document = TypeVar("Document", bound=BaseModel)

_MODEL_FIELDS = Problem.model_fields.keys() - {"name", "settings"}
_OTHER_WORDS = {
    "objective": "minimize",
    "subject_to": "constraints",
    "bounds": "variables",
    "options": "settings",
    "lb": "lower",
    "min": "lower",
    "ub": "upper",
    "max": "upper",
    "path": "file",
    "index": "key",
    "sep": "delimiter",
    "separator": "delimiter",
    "data": "rows",
    "weights": "sigma",
    "timeout": "time_limit",
    "iterations": "generations",
    "budget": "evaluations",
    "trials": "evaluations",
    "maxfev": "evaluations",
}
_DEFAULT_LIMITS = Limits()


@without_collections()
def check(
    problem: Problem | Mapping[str, Any],
    limits: Limits = _DEFAULT_LIMITS,
    *,
    allow_outputs: bool = False,
) -> Model:
    """Run every check of a submission. Raises InvalidProblem.

    A model with outputs cannot be evaluated from its variables alone. Only a caller that can get
    their values passes `allow_outputs`.
    """
    began = monotonic()
    try:
        valid = validate_document(Problem, problem)
    except InvalidProblem as error:
        raise InvalidProblem(error.faults + _further_faults(problem, error, limits)) from None
    if valid.outputs and not allow_outputs:
        raise refusal(
            "Outputs are not supported here, because nothing supplies their values. Solve the "
            "problem by itself, with an evaluator, or write the outputs as definitions.",
            "outputs",
        )
    model = build_model(valid, limits)
    return replace(model, seconds_to_read=monotonic() - began)


def _further_faults(document: Any, error: InvalidProblem, limits: Limits) -> list[Fault]:
    """A bad setting or a stray field need not hide the mistakes in the formulas."""
    if not isinstance(document, Mapping):
        return []
    try:
        formulas = Problem.model_validate({k: document[k] for k in _MODEL_FIELDS & set(document)})
        build_model(formulas, limits)
    except InvalidProblem as further:
        return further.faults[: MOST_FAULTS - len(error.faults)]
    except ValidationError:
        pass
    return []


def validate_document(kind: type[Document], document: Any) -> Document:
    """Pydantic's validation, with its errors as faults."""
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        details = error.errors(include_url=False, include_input=False)[:MOST_FAULTS]
        faults = dict.fromkeys(_fault(kind, detail) for detail in details)
        raise InvalidProblem(faults) from None


def _fault(kind: type[BaseModel], error: ErrorDetails) -> Fault:
    location = error["loc"]
    path = [step for step in location if step not in (SHORT_FORM, LONG_FORM, "[key]")]
    reason, detail = error["type"], error["msg"].removeprefix("Value error, ").rstrip(".") + "."
    if reason == "extra_forbidden":
        field, known = str(path[-1]), _fields_at(kind, path[:-1])
        meant = _OTHER_WORDS.get(field.lower())
        advice = did_you_mean(meant if meant in known else field, known)
        detail = f"There is no field '{field[:80]}'.{advice or ' Use ' + ', '.join(known) + '.'}"
    elif path[:1] == ["variables"] and SHORT_FORM in location and reason != "value_error":
        path = path[:2]
        detail = 'Write a variable as [lower, upper], or like {"lower": 0, "type": "integer"}.'
    elif path in (["minimize"], ["maximize"]) and reason == "string_type":
        detail = (
            "Give one formula here, as text. For several, use 'objectives': "
            '[{"minimize": …}, {"maximize": …}].'
        )
    elif path[:1] == ["objectives"] and reason in ("model_type", "list_type"):
        detail = 'Write objectives like [{"name": "cost", "minimize": …}, {"maximize": …}].'
    elif path[:1] == ["fit"] and SHORT_FORM in location:
        detail = 'Write a fit like "y ~ a*exp(-b*t)", or {"formula": …, "sigma": …}.'
    elif reason == "missing":
        detail = f"'{path[-1]}' is required. Add it." if isinstance(path[-1], str) else "Add this."
    elif reason in ("model_type", "dict_type"):
        detail = "Give an object here, in curly brackets."
    return Fault(pointer=pointer(*path), detail=detail)


def _fields_at(kind: type[BaseModel], path: list[str | int]) -> list[str]:
    """The fields of the object that a path leads to."""
    steps = iter(path)
    for step in steps:
        annotation = kind.model_fields[str(step)].annotation
        options = get_args(annotation) if NoneType in get_args(annotation) else [annotation]
        options = [get_args(o)[0] if get_origin(o) is Annotated else o for o in options]
        if any(get_origin(option) in (dict, list) for option in options):
            next(steps, None)  # the key or the position
        kind = next(_models_in(annotation), kind)
    return list(kind.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
