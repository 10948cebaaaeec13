"""The API's CPU-bound work. It runs in checker processes: bytes go in, and bytes or drafts out."""

import hashlib
import json
from typing import Any

from pydantic_core import to_json

from app.backend.footprint import reserve_for
from app.backend.trial_checks import fields_for_trials
from cpso.formats.documents import read_json
from cpso.lowering.checking import check, validate_document
from cpso.model.compiled import to_bytes
from cpso.reporting.points import evaluate_point, with_all_constraints
from cpso.schema.errors import refusal
from cpso.schema.jobs import EvaluationRequest, Job, Validation
from cpso.schema.problem import Settings
from cpso.trials.views import with_outputs_fixed
from worker.config import Config
from worker.store.records import Draft, Fields, Kind, StoredProblem, job_fields, read_job_json

SLOW_TO_READ = 0.2  # seconds; such a model is stored as it was read, for the solver to take up
_LARGEST_COMPILED = 32 << 20  # bytes, as for a checkpoint: more would hold Redis up


def with_time_limit(document: Any, config: Config) -> Any:
    """If the service allows less than the default time limit, what it allows is the default."""
    if config.max_time_limit < Settings().time_limit and isinstance(document, dict):
        settings = document.get("settings", {})
        if isinstance(settings, dict):
            return document | {"settings": {"time_limit": config.max_time_limit} | settings}
    return document


def fingerprint(kind: Kind, document: Any) -> str:
    """Of the request as sent, so it holds across releases, less its encoding, spacing and order."""
    return hashlib.sha256(json.dumps([kind, document], sort_keys=True).encode()).hexdigest()


def _read(body: bytes, config: Config) -> Any:
    return with_time_limit(read_json(body, config.max_nesting), config)


def settings_as_used(settings: Settings) -> dict[str, Any]:
    return settings.resolved().model_dump(mode="json", exclude_none=True)


def draft_job(body: bytes, config: Config) -> Draft:
    document = read_json(body, config.max_nesting)
    model = check(with_time_limit(document, config), config.limits, allow_outputs=True)
    problem, settings = model.problem, model.problem.settings.resolved()
    accepted = problem.model_copy(update={"settings": settings}).to_document()
    reserve = reserve_for(model, config, in_study=False)
    fields = job_fields(
        problem.name,
        problem.sense,
        settings_as_used(settings),
        model.size,
        reserve,
        model.warnings,
    )
    if model.outputs:
        fields |= fields_for_trials(model, config)
    elif model.seconds_to_read >= SLOW_TO_READ and (data := to_bytes(model, _LARGEST_COMPILED)):
        fields["compiled"] = data
    return Draft("job", fingerprint("job", document), to_json(accepted), fields)


def validate(body: bytes, config: Config) -> bytes:
    model = check(_read(body, config), config.limits, allow_outputs=True)
    if model.outputs:
        fields_for_trials(model, config)
    return to_json(Validation(size=model.size, warnings=model.warnings))


def evaluate(body: bytes, config: Config) -> bytes:
    request = validate_document(EvaluationRequest, _read(body, config))
    return to_json(evaluate_point(check(request, config.limits), request.x), inf_nan_mode="null")


def draw_landscape(problem: StoredProblem, x: bytes, config: Config) -> bytes:
    from cpso.reporting.landscape import landscape  # loads SciPy, which nothing else here needs

    model = check(problem.document(), config.limits, allow_outputs=True)
    if model.outputs:
        detail = "A problem with outputs is known only at its trials. Read those instead."
        raise refusal(detail, "outputs")
    return to_json(landscape(model, json.loads(x)), inf_nan_mode="null")


def list_all_constraints(
    job_id: str, fields: Fields, problem: StoredProblem, config: Config
) -> bytes:
    """The job as JSON, with no constraint left out of its result."""
    text = read_job_json(job_id, fields)
    job = Job.model_validate_json(text)
    if job.result is None or not job.result.is_abridged:
        return text
    model = check(problem.document(), config.limits, allow_outputs=True)
    if model.outputs:
        told = job.result.outputs
        model = with_outputs_fixed(model, model.outputs.read(told, None if told else "failed"))
    job.result = with_all_constraints(model, job.result, fields.get("prices") or None)
    return to_json(job, inf_nan_mode="null")


def write_out(problem: StoredProblem) -> bytes:
    return to_json(problem.document())


def warm_up(config: Config) -> None:
    validate(b'{"variables": {"x": [0, 1]}, "minimize": "x"}', config)
