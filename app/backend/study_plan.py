"""Turns a study's request into its jobs. Runs in a checker process."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

from pydantic_core import to_json

from app.backend.checks import fingerprint, settings_as_used, with_time_limit
from app.backend.footprint import reserve_for
from cpso.formats.documents import read_json
from cpso.lowering.checking import check, validate_document
from cpso.schema.errors import Fault, InvalidProblem, did_you_mean, pointer, refusal
from cpso.schema.problem import Settings
from cpso.schema.studies import StudyRequest
from worker.config import Config
from worker.store.records import Draft, apply_changes, job_fields, study_fields

Axes = dict[tuple[str, str], list[Any]]
"""The values to try, by part and name."""
Row = dict[str, dict[str, Any]]
"""One combination: {"settings": {name: value}, "parameters": {name: value}}."""

_SEEDS = 2**53


def draft_study(body: bytes, config: Config) -> Draft:
    document = read_json(body, config.max_nesting)
    request = validate_document(StudyRequest, with_time_limit(document, config))
    if request.outputs:
        raise refusal(
            "Outputs are not supported in a study, since no evaluator would know of its jobs. "
            "Submit each combination as a job of its own.",
            "outputs",
        )
    axes = _axes(request)
    _require_small(request.runs, axes, config)
    _read_settings(axes)
    seed = settings_as_used(request.settings)["seed"]
    accepted = apply_changes(request.to_document(), {"settings": {"seed": seed}})
    problem = {name: value for name, value in accepted.items() if name not in ("runs", "vary")}

    grid, members = list(_rows(axes)), []
    warnings: dict[Fault, None] = {}
    for row in grid:
        try:
            model = check(apply_changes(problem, row), config.limits)
        except InvalidProblem as error:
            raise InvalidProblem(_in_row(fault, row, axes) for fault in error.faults) from None
        warnings |= dict.fromkeys(model.warnings)
        settings = settings_as_used(model.problem.settings)
        size, reserve = model.size, reserve_for(model, config, in_study=True)
        for run in range(request.runs):
            own_seed = {"seed": (settings["seed"] + run) % _SEEDS}
            seeded, changes = settings | own_seed, apply_changes(row, {"settings": own_seed})
            members.append(
                job_fields(request.name, request.sense, seeded, size, reserve, (), changes)
            )
    fields = study_fields(request.name, request.sense, request.runs, seed, [*warnings], grid)
    same = fingerprint("study", document)
    return Draft("study", same, to_json(problem), fields, to_json(members), len(members))


def _axes(request: StudyRequest) -> Axes:
    axes: Axes = {}
    faults = []
    known = {"settings": set(Settings.model_fields), "parameters": set(request.parameters)}
    for part, names in known.items():
        for name, values in getattr(request.vary, part).items():
            if name not in names:
                where = "a setting" if part == "settings" else "declared under parameters"
                detail = f"'{name}' is not {where}, so it cannot vary.{did_you_mean(name, names)}"
                faults.append(Fault(pointer=pointer("vary", part, name), detail=detail))
            else:
                axes[part, name] = list(values)
    if faults:
        raise InvalidProblem(faults)
    return axes


def _require_small(runs: int, axes: Axes, config: Config) -> None:
    most = min(config.max_study_jobs, config.max_queued_jobs)
    jobs = runs * math.prod(map(len, axes.values()))
    if jobs > most:
        detail = (
            f"A study has at most {most} jobs: its runs times its combinations. "
            "Use fewer runs or values, or split it into several studies."
        )
        raise refusal(detail, "runs" if runs > 1 else "vary")
    # Each job stores its own varied values, so a small request could otherwise fill Redis.
    per_job = sum(len(json.dumps(values)) / len(values) for values in axes.values())
    if jobs * per_job > config.max_body_mb * 1e6:
        detail = (
            f"With a copy for each job, the varied values come to over {config.max_body_mb:g} MB. "
            "Vary smaller arrays, or split the study."
        )
        raise refusal(detail, "vary")


def _read_settings(axes: Axes) -> None:
    """Replaces each setting's value with its plain form, so "CPSO" is cpso and "20" is 20."""
    faults: list[Fault] = []
    for (part, name), values in axes.items():
        for i, value in enumerate(values if part == "settings" else ()):
            try:
                values[i] = getattr(validate_document(Settings, {name: value}), name)
            except InvalidProblem as error:
                place = {"pointer": pointer("vary", part, name, i)}
                faults += [fault.model_copy(update=place) for fault in error.faults]
    if faults:
        raise InvalidProblem(faults)


def _rows(axes: Axes) -> Iterator[Row]:
    for values in itertools.product(*axes.values()):
        row: Row = {"settings": {}, "parameters": {}}
        for (part, name), value in zip(axes, values, strict=True):
            row[part][name] = value
        yield row


def _in_row(fault: Fault, row: Row, axes: Axes) -> Fault:
    """Points at the varied value if it is the one at fault, and else says which row it is."""
    for (part, name), values in axes.items():
        if fault.pointer == pointer(part, name):
            place = pointer("vary", part, name, values.index(row[part][name]))
            return fault.model_copy(update={"pointer": place})
    shown = ", ".join(f"{name} = {json.dumps(row[part][name])[:40]}" for part, name in axes)
    detail = f"{fault.detail} (With {shown}.)" if shown else fault.detail
    return Fault(**fault.model_dump() | {"detail": detail})
