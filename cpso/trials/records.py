"""Trials in the user's names and units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats
from cpso.model.model import Model
from cpso.reporting.points import finite
from cpso.trials.calls import NO_NUMBER


@dataclass(frozen=True, slots=True)
class Trial:
    """A point whose outputs are wanted. Ids count from 1, in the order of proposing."""

    id: int
    x: dict[str, Any]


@dataclass(frozen=True, slots=True)
class FinishedTrial:
    """A trial and what was told for it, as JSON data. It has either `outputs` or an `error`."""

    id: int
    x: dict[str, Any]
    outputs: dict[str, Any] | None
    error: str | None
    objective: float | None
    feasible: bool


def read_outputs(model: Model, outputs: Any, error: str | None = None) -> Floats:
    """What was told, as a vector that is all NaN for a failure. Raises InvalidProblem."""
    assert model.outputs
    return model.outputs.read(outputs, error)


def finish(
    model: Model, trial: Trial, outputs: Any = None, error: str | None = None
) -> FinishedTrial:
    """What `TrialSearch.tell` would return, without a search. Raises InvalidProblem."""
    told = read_outputs(model, outputs, error)
    point = np.concatenate([model.variables.read(trial.x), told])
    return record(model, trial, told, Evaluator(model.program.packed[0]).at(point), error)


def record(
    model: Model, trial: Trial, told: Floats, values: Floats, error: str | None
) -> FinishedTrial:
    """From the outputs as a vector, and the program's values for them."""
    assert model.outputs
    if (outputs := model.outputs.named(told)) is None:
        return FinishedTrial(trial.id, trial.x, None, error or NO_NUMBER, None, False)
    feasible = model.program.violation(values) <= model.problem.settings.tolerance
    return FinishedTrial(
        trial.id, trial.x, outputs, None, finite(model.sense * values[0]), feasible
    )
