"""From evidence to verdict, bound and gap."""

import math
from dataclasses import astuple

import pytest

import cpso
from cpso.engine.core.findings import Certificate, Findings
from cpso.engine.core.verdict import decide

INF = math.inf


def evidence(*bounds, **more):
    """Each bound is ours, or SCIP's if it is written as text."""
    certificates = [
        Certificate(float(b), "scip", True) if isinstance(b, str) else Certificate(b, "ours")
        for b in bounds
    ]
    return Findings(tuple(certificates), **more)


@pytest.mark.parametrize(
    ("objective", "findings", "reason", "conclusion"),
    [
        (8, evidence(), "converged", ("feasible", None, None, None)),
        (8, evidence(-INF), "converged", ("feasible", None, None, None)),
        (8, evidence(6, is_local_optimum=True), "time_limit", ("locally_optimal", 6, 0.25, None)),
        (8, evidence(7.9996), "converged", ("optimal", 7.9996, 5e-5, "ours")),
        (8, evidence(7.9984), "converged", ("feasible", 7.9984, 2e-4, None)),
        (-8, evidence(-8.0004), "cancelled", ("optimal", -8.0004, 5e-5, "ours")),
        (8, evidence(7.9996, "8"), "converged", ("optimal", 8, 0, "ours")),
        (8, evidence(6, "8"), "converged", ("optimal", 8, 0, "scip")),
        (8, evidence("8.00001"), "converged", ("optimal", 8, 0, "scip")),
        (8, evidence(6, "9"), "converged", ("feasible", 6, 0.25, None)),
        (8, evidence(INF), "converged", ("feasible", None, None, None)),
        (8, evidence(8), None, ("feasible", 8, 0, None)),
        (8, evidence(6), "unbounded", ("unbounded", None, None, None)),
        (12, evidence(0, absolute_gap=1e-6), "converged", ("feasible", 0, 1, None)),
        (1e-9, evidence(0, absolute_gap=1e-8), "converged", ("optimal", 0, 1, "ours")),
        (1e-9, evidence(0), "converged", ("feasible", 0, 1, None)),
        (0, evidence(-1e-9, absolute_gap=1e-8), "converged", ("optimal", -1e-9, INF, "ours")),
        (0, evidence(0), "converged", ("optimal", 0, 0, "ours")),
        (None, evidence(), "converged", ("unknown", None, None, None)),
        (None, evidence(3), "time_limit", ("unknown", 3, None, None)),
        (None, evidence(3, INF), "converged", ("infeasible", None, None, "ours")),
    ],
)
def test_the_table(objective, findings, reason, conclusion):
    assert astuple(decide(objective, findings, 1e-4, reason)) == pytest.approx(conclusion)


def solve(variables, objective, *constraints, **settings):
    problem = {"variables": variables, "minimize": objective, "constraints": constraints}
    return cpso.solve(problem | {"settings": {"seed": 0, "time_limit": 600, **settings}})


def box(size, lower=-2, upper=3):
    return {"x": {"shape": [size], "lower": lower, "upper": upper}}


WAVES = "sum(sin(3*x[1:]*x[:-1])) + sum(x^2)/9"


def test_an_absolute_gap_that_is_given_ends_the_run():
    result = solve(box(12), WAVES, absolute_gap=20)
    assert result.verdict == "optimal"
    assert 1e-3 < result.objective - result.bound <= 20
    assert result.gap == pytest.approx((result.objective - result.bound) / abs(result.objective))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_a_steep_penalty_does_not_widen_the_absolute_gap(unit):
    objective = f"{unit}*(1e12*max(0, x[0] - 2) + cos(4*x[0]) + 1 + (x[0] - 1)^2 + x[1]^2)"
    result = solve(box(2, -9, 9), objective)
    assert result.verdict == "optimal"
    assert result.objective / unit == pytest.approx(0.04093, rel=1e-3)


def test_a_function_that_scip_lacks_is_proved_in_a_few_variables():
    result = solve(box(3), "atan(x[0]*x[1]) + erf(x[1] - x[2]) + cos(x[2]*x[0])", prove=True)
    assert (result.verdict, result.proof) == ("optimal", "intervals")


@pytest.mark.parametrize(
    ("variables", "objective", "settings", "words"),
    [
        (box(50), "sum(atan(x[1:]*x[:-1]) + x[1:]^2/9)", {"prove": True}, "the function atan"),
        (box(12), WAVES, {"prove": False}, '"prove" is false'),
        (box(12), WAVES, {}, '"prove": true'),
        (box(12), WAVES, {"method": "cpso"}, '"auto"'),
        (box(12, None, None), "sum(sin(x[1:]*x[:-1]) + sin(x[1:]*x[:-1]*2))", {}, "bound on x["),
        (box(12, 0, 90), "sum(sin(x) + 1/(1 + exp(3*x)) + x/9)", {}, "too wide a range"),
        (box(1), "x[0]^2 + exp(x[0])", {"gap": 0, "absolute_gap": 0}, "Rounding"),
    ],
)
def test_an_unproved_result_says_what_stood_in_the_way(variables, objective, settings, words):
    result = solve(variables, objective, **{"generations": 150} | settings)
    assert result.verdict in ("feasible", "locally_optimal")
    assert words in result.message
