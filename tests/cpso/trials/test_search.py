"""The propose-and-tell interface."""

import json

import numpy as np
import pytest

from cpso import InvalidProblem
from cpso.lowering.checking import check
from cpso.trials.records import finish
from cpso.trials.search import TrialSearch


def bowl(**settings):
    problem = {
        "variables": {
            "x": {"shape": [2], "lower": -2, "upper": 3},
            "n": {"lower": 0, "upper": 2, "step": 0.25},
        },
        "outputs": {"f": {}, "g": {"shape": [2]}},
        "minimize": "f",
        "constraints": ["g <= 1", "x[0] + n <= 3"],
        "settings": {"seed": 3} | settings,
    }
    return check(problem, allow_outputs=True)


def outputs_at(x):
    a, b = x["x"]
    if a < -1.5:
        return {"f": None, "g": None}
    return {"f": (a - 1) ** 2 + np.sin(3 * b) + (x["n"] - 0.6) ** 2, "g": [a * b, a - b]}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cpso"])
def test_a_checkpoint_between_any_two_calls_changes_nothing(method):
    model = bowl(evaluations=250, method=method, population=8)

    def points(reloaded):
        search, rng, seen = TrialSearch(model), np.random.default_rng(0), []
        while not search.stop_reason:
            seen += [trial.x for trial in search.propose(int(rng.integers(3)))]
            search = reloaded(search)
            if pending := search.pending:
                trial = pending[rng.integers(len(pending))]
                search.tell(trial.id, outputs_at(trial.x))
        return seen, search.result().x

    straight = points(lambda search: search)
    assert points(lambda search: TrialSearch(model, search.checkpoint())) == straight
    assert len({str(x) for x in straight[0]}) == 250


def test_a_trial_that_is_never_told_holds_up_no_other():
    search = TrialSearch(bowl(evaluations=100))
    slow = search.propose(1)[0]
    for _ in range(99):
        (trial,) = search.propose(1)
        search.tell(trial.id, outputs_at(trial.x))
    assert search.propose(1) == [] and search.stop_reason is None and search.pending == [slow]
    search.tell(slow.id, error="too late")
    assert search.stop_reason == "generations"


def test_the_swarm_hands_out_a_generation_as_a_batch():
    search = TrialSearch(bowl(method="cpso", population=8, generations=3))
    for generation in (1, 2, 3):
        batch = search.propose(100)
        assert 6 <= len(batch) <= 8
        for trial in batch:
            search.tell(trial.id, outputs_at(trial.x))
        assert search.progress().generation == generation
    assert search.stop_reason == "generations"


@pytest.mark.parametrize(
    "outputs",
    [None, 3, {"f": 1}, {"f": [1], "g": [1, 2]}, {"f": "1", "g": [1, 2]}, {"f": 1, "g": 2}],
)
def test_misshapen_outputs_leave_the_trial_open(outputs):
    search = TrialSearch(bowl())
    (trial,) = search.propose()
    with pytest.raises(InvalidProblem):
        search.tell(trial.id, outputs)
    assert search.pending == [trial]


@pytest.mark.parametrize("g", [[0, 1], [0, 2], [0, None]])
def test_a_trial_stands_the_same_without_a_search(g):
    search = TrialSearch(bowl())
    (trial,) = search.propose()
    told = search.tell(trial.id, {"f": 4, "g": g})
    assert told == finish(search.model, trial, {"f": 4, "g": g})
    assert (told.feasible, told.objective) == (g[1] == 1, g[1] and 4)
    with pytest.raises(KeyError):
        search.tell(trial.id, {"f": 4, "g": g})


def test_a_checkpoint_whose_methods_are_from_another_release_keeps_its_trials():
    search = TrialSearch(bowl(evaluations=40))
    for trial in search.propose(20)[:15]:
        search.tell(trial.id, outputs_at(trial.x))
    saved = json.loads(search.checkpoint()) | {"strategy_version": 0, "strategy": {"other": 1}}
    later = TrialSearch(search.model, json.dumps(saved).encode())
    assert (later.pending, later.result().x) == (search.pending, search.result().x)
    for trial in later.pending + later.propose(100):
        later.tell(trial.id, outputs_at(trial.x))
    assert later.result().evaluations == 40


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_problems_keep_every_promise_about_their_points(seed):
    """In odd units, with failures, huge values and late results, across checkpoints."""
    rng = np.random.default_rng(seed)
    unit, scale = 10.0 ** rng.integers(-8, 9, 2)
    kinds = [
        {"lower": -unit, "upper": 3 * unit},
        {"lower": unit},
        {"start": 2 * unit},
        {"lower": unit, "upper": unit},
        {"lower": -3, "upper": 40, "type": "integer"},
        {"values": [0.5, 2, 64]},
        {"lower": 0, "upper": 1, "step": 0.1},
    ]
    variables = {"a": [0, 2]} | {
        f"v{j}": kinds[k] for j, k in enumerate(rng.integers(7, size=seed % 5))
    }
    problem = {
        "variables": variables,
        "outputs": {"y": {"shape": [2]}},
        ["minimize", "maximize"][seed % 2]: ["y[0]", "sqrt(y[0]) + a", "max(y)"][seed % 3],
        "constraints": [[], ["a^2 <= 2"], ["y[1] <= 0.5", "a^2 <= 2"], ["y[1] == 0"]][seed % 4],
        "settings": {"seed": seed, "evaluations": 120},
    }
    model = check(problem, allow_outputs=True)
    search, told = TrialSearch(model), []
    while not search.stop_reason:
        search.propose(int(rng.integers(1, 3)))
        if rng.random() < 0.1:
            search = TrialSearch(model, search.checkpoint())
        trial = search.pending[rng.integers(len(search.pending))]
        point = model.variables.read(trial.x)
        assert (model.variables.domain.snap(point) == point).all()
        assert seed % 4 in (0, 3) or trial.x["a"] ** 2 <= 2 + 1e-6
        value = scale * np.sum(np.cos(point)) * rng.choice([1, 1e290, np.nan], p=[0.85, 0.05, 0.1])
        told.append(search.tell(trial.id, {"y": [value, np.sin(point.sum())]}))
    assert len({str(trial.x) for trial in told}) == len(told) == 120
    result, feasible = search.result(), [trial.objective for trial in told if trial.feasible]
    assert result.feasible == bool(feasible)
    assert not feasible or result.objective == [min, max][seed % 2](feasible)
