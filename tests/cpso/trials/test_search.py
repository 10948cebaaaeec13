"""The propose-and-tell interface."""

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
