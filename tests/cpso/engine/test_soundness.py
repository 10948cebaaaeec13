"""A slice of `make soundness`: no claim about a generated model is false."""

import numpy as np
import pytest

from benchmarks.soundness.cases import Case
from benchmarks.soundness.checks import FAMILIES, examined, false_claim
from cpso.analysis.structure import Structure
from cpso.bounds.export import Export, Viewpoint
from cpso.lowering.checking import check
from cpso.model.pausing import never
from cpso.schema.result import Result
from cpso.solvers.messages import Order
from cpso.solvers.scip import Prices, ScipTask
from cpso.solvers.sidecar import Conversation

SETTINGS = {"time_limit": 600, "generations": 150}
STRIDE = 25  # fixed, so that a new family leaves the others' models as they are


def slice_of(turn, count, **options):
    seeds, name = range(turn, turn + count * STRIDE, STRIDE), FAMILIES[turn].__name__
    outcomes = [examined(seed, name, **options, **SETTINGS) for seed in seeds]
    assert [(outcome.seed, outcome.fault) for outcome in outcomes if outcome.fault] == []
    return outcomes


def by_family(test):
    names = [family.__name__ for family in FAMILIES]
    return pytest.mark.parametrize("turn", range(len(FAMILIES)), ids=names)(test)


@pytest.mark.slow
@by_family
def test_no_claim_is_false_and_some_models_are_proved(turn):
    assert any(outcome.is_proved for outcome in slice_of(turn, 6))


@pytest.mark.parametrize(
    ("seed", "family"),
    [
        *((seed, "random_formulas") for seed in (1000615, 4002792, 4005667, 5001516)),
        (2000382, "whole_equation"),
        (3000284, "planted_optimum"),
        (8004127, "schedule"),
    ],
)
def test_models_on_which_scip_or_highs_has_been_wrong(seed, family):
    assert examined(seed, family, solvers_only=True, **SETTINGS).fault is None


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "solvers_only"), [(5008935, False), (8004133, True)])
def test_a_badly_scaled_convex_model_is_not_called_solved_too_early(seed, solvers_only):
    assert examined(seed, "planted_optimum", solvers_only, time_limit=600).fault is None


@by_family
def test_no_bound_of_scip_or_highs_is_false(turn):
    """Our own provers would find the optimum first, and so hide a wrong bound of theirs."""
    slice_of(turn, 3, solvers_only=True)


WHOLE = {"type": "integer", "lower": 0, "upper": 200}


@pytest.mark.parametrize(
    ("variables", "objective", "rows", "optimum"),
    [
        ({"a": [0, 2], "b": [-3, 0]}, "(1.65*b - 0.06*a + 1.3602)^0.25 + 1.93*a", [], 0),
        ({"a": [-2, 3], "b": [-3, 0]}, "sqrt((0.9521 - 0.42*b)*(0.2521 - 0.14*a)) + 1", [], 1),
        ({"a": WHOLE, "b": WHOLE}, "a + b", ["1.17440512*a + 3.01989888*b == 78.18182656"], 32),
    ],
)
def test_scips_presolve_is_kept_from_losing_the_optimum(variables, objective, rows, optimum):
    problem = {"variables": variables, "minimize": objective, "constraints": rows}
    structure = Structure(check(problem).program)
    with np.errstate(all="ignore"):
        export = Export(structure, Viewpoint(np.zeros(2), np.ones(2), optimum + 30, 1e-4))
        task = ScipTask(export.text().text, 2, False, Prices(1, 1, 1, 1), 600, Order(300))
    conversation = Conversation(task, never)
    while not (report := conversation.turn(Order(300))).ended and report.work < 300:
        pass
    conversation.close()
    assert optimum - 0.1 < export.bound(report.bound) <= optimum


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
