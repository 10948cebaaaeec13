"""How many bytes a job's result and history may take, known before it runs."""

import math

import numpy as np
from pydantic_core import to_json

from cpso.model.labels import keyed
from cpso.model.model import Model
from cpso.reporting.points import MOST_DEFINED_NUMBERS
from cpso.schema.errors import refusal
from cpso.schema.problem import DEFAULT_POINTS, Settings
from worker.config import Config

# Bytes of JSON.
_NUMBER = 25  # "-1.2345678901234567e-100,"
_SENTENCES = 4000  # a result's message, its own warnings and its small fields
_CONSTRAINT = 310  # besides its name and formula
_ENTRY = 180
_TRIAL = 260  # besides its point and outputs
_PARTICLE = 2 * _NUMBER
_PRICE = 9  # in binary
_LARGEST_RESULT = 64e6  # unless bodies may be larger

# What the engine keeps at most.
_LISTED_CONSTRAINTS = 500
_CORRELATED_VARIABLES = 100
_PARTICLES = 60
_ENTRIES, _FRAMES = (1000, 128), (64, 8)  # one a generation at first, then so many a doubling
_GENERATIONS = 2000  # assumed if no number is set. A thousand times more only doubles the history


def reserve_for(model: Model, config: Config, *, in_study: bool) -> int:
    """Refuses a model whose result alone would hold Redis up at each write and read."""
    problem, settings, size = model.problem, model.problem.settings.resolved(), model.size
    point = _written(model.variables.named(np.zeros(size.variables)), size.variables)
    result = _SENTENCES + point + len(to_json(model.warnings))
    result += _constraints(model) + _definitions(model)
    if max(size.variables, size.constraints) > _LISTED_CONSTRAINTS:
        result += _PRICE * model.constraint_of_row.size
    else:
        result += 4 * point  # reduced costs, costs, and the two ends of their ranges
    if problem.fit:
        result += point + min(size.variables, _CORRELATED_VARIABLES) ** 2 * _NUMBER
    if model.outputs:
        result += _outputs(model)
    if problem.objectives:
        result += (settings.points or DEFAULT_POINTS) * (point + 4 * _NUMBER)

    if result > max(config.max_body_mb * 1e6, _LARGEST_RESULT):
        raise refusal(
            f"The result may come to {result / 1e6:,.0f} MB, which is too much to store and send. "
            "Ask for fewer points of a front, shorten the labels, or have CPSO_MAX_BODY_MB raised."
        )
    draws = size.variables == 2 and not in_study and not model.outputs
    return result + _history(settings, draws=draws)


def size_of_a_trial(model: Model) -> int:
    """If it does not fail. A failed one has an error of 2,000 characters at most instead."""
    count = model.size.variables
    return _TRIAL + _written(model.variables.named(np.zeros(count)), count) + _outputs(model)


def _outputs(model: Model) -> int:
    assert model.outputs
    return _written(model.outputs.named(np.zeros(model.outputs.size)), model.outputs.size)


def _written(zeros: object, count: int) -> int:
    """Of this with real numbers in place of its zeros. Names and labels may be most of it."""
    return len(to_json(zeros)) + count * (_NUMBER - len("0.0,"))


def _definitions(model: Model) -> int:
    total, room = 0, MOST_DEFINED_NUMBERS
    for name, array in model.definitions.items():
        if (count := array.cells.size) <= room:
            total += _written({name: keyed(np.zeros(array.shape).tolist(), array.axes)}, count)
            room -= count
    return total


def _constraints(model: Model) -> int:
    """The longest list that a result could have. A name may be in the conflict too."""
    families = []
    for family in model.families:
        labels = [max(axis.words, key=len, default="") for axis in family.labels if axis]
        texts = [family.expression, *2 * [family.name, *labels]]
        families.append((_CONSTRAINT + len(to_json(texts)), len(family.members)))
    total, room = 0, _LISTED_CONSTRAINTS
    for each, members in sorted(families, reverse=True):
        listed = min(members, room)
        total, room = total + each * listed, room - listed
    return total


def _history(settings: Settings, *, draws: bool) -> int:
    generations = settings.generations or settings.evaluations or _GENERATIONS

    def kept(dense: int, per_doubling: int) -> int:
        doublings = max(math.ceil(math.log2(generations / dense)), 0)
        return min(generations, dense) + per_doubling * doublings + 1

    frame = _ENTRY + _PARTICLE * min(settings.population or _PARTICLES, _PARTICLES)
    return kept(*_ENTRIES) * _ENTRY + (kept(*_FRAMES) * frame if draws else 0)
