"""The API's own work on trials: reading a tell, and sizing and scoring trials. No search runs."""

import math
from collections.abc import Mapping
from typing import Any

from app.backend.footprint import size_of_a_trial
from cpso.formats.trial_results import read_result_json, without_quotes
from cpso.lowering.checking import check
from cpso.model.labels import Labels, keys_of
from cpso.model.model import Model
from cpso.model.outputs import Outputs
from cpso.model.variables import Block
from cpso.schema.errors import refusal
from cpso.schema.trials import shortened_error
from cpso.trials.calls import NO_NUMBER
from cpso.trials.records import Trial, finish
from worker.config import Config
from worker.store.records import StoredProblem
from worker.store.trial_records import read_ended_trial, result_members, score_json, trial_fields

_LARGEST_TRIAL = 2_000_000  # bytes. Redis serves nobody else while it stores or sends one
# The search keeps enough trials for a slope of each output and constraint by each variable, and its
# state is stored after every trial. With this many, that is about 50 MB.
_MOST_SLOPES = 2_000_000
# Each running descent adds matrices with a row and a column for each variable: 4 MB with this many.
_MOST_VARIABLES = 300
_HOW_TO_TELL = 'Send {"outputs": {"name": 1.5, …}}, or {"error": "why there are none"}.'


def fields_for_trials(model: Model, config: Config) -> dict[str, bytes]:
    """What a job with outputs stores besides. Refuses one that is past the limits on trials."""
    assert model.outputs
    budget, size = model.problem.settings.evaluations, size_of_a_trial(model)
    if budget and budget > config.max_trials:
        raise refusal(
            f"A job has at most {config.max_trials:,} trials. Ask for fewer, or have "
            "CPSO_MAX_TRIALS raised.",
            *("settings", "evaluations"),
        )
    if size > _LARGEST_TRIAL:
        raise refusal(
            f"One trial may come to {size / 1e6:,.1f} MB, and the service stores "
            f"{_LARGEST_TRIAL / 1e6:g} MB for each. Have your code reduce its outputs to fewer "
            "numbers, or solve the problem without a service.",
            "outputs",
        )
    if model.size.variables * (model.outputs.size + model.size.constraints) > _MOST_SLOPES:
        raise refusal(
            f"On a service, the variables times the outputs and constraints may be "
            f"{_MOST_SLOPES:,} at most. Use fewer, or solve the problem without a service.",
            "outputs",
        )
    if model.size.variables > _MOST_VARIABLES:
        raise refusal(
            f"On a service, a problem with outputs may have {_MOST_VARIABLES} variables, and this "
            f"has {model.size.variables:,}. Use fewer, or solve the problem without a service.",
            "variables",
        )
    return trial_fields(
        _shapes(model.outputs),
        most_trials=config.max_trials,
        budget=budget,
        trial_bytes=size,
        patience=config.max_idle_days * 86_400,
    )


def _shapes(outputs: Outputs) -> dict[str, Any]:
    """All that reading a tell needs, so that it does not have to check the problem again."""
    return {
        name: {
            "shape": block.shape,
            "sets": [keys and [keys.name, list(keys.words)] for keys in map(keys_of, block.axes)],
        }
        for name, block in outputs.blocks.items()
    }


def _outputs_from(shapes: Mapping[str, Any]) -> Outputs:
    blocks, size = {}, 0
    for name, output in shapes.items():
        axes = tuple(labels and Labels(*labels) for labels in output["sets"])
        blocks[name] = Block(tuple(output["shape"]), size, axes)
        size += math.prod(output["shape"])
    return Outputs(blocks, size)


def read_tell(body: bytes, shapes: Mapping[str, Any]) -> tuple[bytes, bool]:
    """The result as it is stored, and whether the trial has failed. Raises InvalidProblem."""
    tell = read_result_json(body) if body.strip() else None
    if not isinstance(tell, dict):
        raise refusal(_HOW_TO_TELL)
    told, error = tell.get("outputs"), tell.get("error")
    if not isinstance(error, str | None):
        raise refusal("Give the error as text.", "error")
    if told is None and error is None:
        raise refusal(f"The outputs are missing. {_HOW_TO_TELL}", "outputs")
    if told is None:
        return result_members(None, shortened_error(error or "No reason was given.")), True
    if error:
        raise refusal(f"A trial has either outputs or an error. {_HOW_TO_TELL}", "error")
    outputs = _outputs_from(shapes)
    named = outputs.named(outputs.read(without_quotes(told)))
    return result_members(named, None if named else NO_NUMBER), not named


def score(problem: StoredProblem, lines: list[bytes], config: Config) -> list[bytes]:
    """The scores of trials that no step has taken in."""
    model = check(problem.document(), config.limits, allow_outputs=True)
    finished = (
        finish(model, Trial(trial.id, trial.x), trial.outputs, trial.error)
        for trial in map(read_ended_trial, lines)
    )
    return [score_json(trial.objective, trial.feasible) for trial in finished]
