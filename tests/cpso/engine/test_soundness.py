"""A slice of `make soundness`: no claim about a generated model is false."""

import pytest

from benchmarks.soundness.cases import Case
from benchmarks.soundness.checks import FAMILIES, examined, false_claim
from cpso.schema.result import Result

SETTINGS = {"time_limit": 600, "generations": 150}


def slice_of(turn, count, **options):
    seeds = range(turn, count * len(FAMILIES), len(FAMILIES))
    outcomes = [examined(seed, **options, **SETTINGS) for seed in seeds]
    assert [(outcome.seed, outcome.fault) for outcome in outcomes if outcome.fault] == []
    return outcomes


def by_family(test):
    names = [family.__name__ for family in FAMILIES]
    return pytest.mark.parametrize("turn", range(len(FAMILIES)), ids=names)(test)


@by_family
def test_no_claim_is_false_and_some_models_are_proved(turn):
    assert any(outcome.is_proved for outcome in slice_of(turn, 6))


@by_family
def test_no_bound_of_scip_or_highs_is_false(turn):
    """Our own provers would find the optimum first, and so hide a wrong bound of theirs."""
    slice_of(turn, 3, solvers_only=True)


@pytest.mark.parametrize(
    "claim",
    [
        {"verdict": "infeasible", "feasible": False},
        {"verdict": "unbounded"},
        {"verdict": "feasible", "bound": 5.001},
        {"verdict": "optimal", "bound": 0.0},
        {"verdict": "feasible", "bound": 0.0, "gap": 1e-5},
        {"verdict": "locally_optimal"},
    ],
)
def test_the_check_sees_a_false_claim(claim):
    case = Case({}, "", [], best=5.0, is_convex=True)
    honest = {"verdict": "feasible", "feasible": True, "objective": 12.0, "bound": 4.0, "gap": None}
    assert false_claim(case, Result.model_construct(**honest)) is None
    assert false_claim(case, Result.model_construct(**honest | claim))
