"""Which objectives are sums of squares, however they are spelt."""

import numpy as np
import pytest

from cpso.analysis.squares import linear_variables, residuals_of
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check

T = np.arange(1.0, 6)
POINT = np.array([0.3, -0.2, 1.7])
R = 0.3 * np.exp(-0.2 * T) + 1.7 - T


def residuals(objective):
    problem = {
        "variables": dict.fromkeys("abc", (None, None)),
        "parameters": {"t": T},
        "definitions": {"r": "a*exp(b*t) + c - t"},
        "minimize": objective,
    }
    return residuals_of(check(problem).program.objective)


@pytest.mark.parametrize(
    ("objective", "total"),
    [
        ("sum(r^2)", R @ R),
        ("r @ r + 7", R @ R),
        ("norm(r)", R @ R),
        ("norm(r)^2", R @ R),
        ("sqrt(mean(r*r))", R @ R / 5),
        ("sum(t*r^2)/2 + 3*a^2", T @ R**2 / 2 + 0.27),
        ("sum(r[i]^2 for i in range(1, 3))", R[1:3] @ R[1:3]),
    ],
)
def test_the_residuals_add_up_to_the_sum(objective, total):
    values = Evaluator([residuals(objective)]).at(POINT)
    assert values @ values == pytest.approx(total)


@pytest.mark.parametrize(
    "objective", ["sum(r^2) + a", "sum(r^2) - a^2", "sum(r^4)", "a*sum(r^2)", "-norm(r)"]
)
def test_anything_else_has_none(objective):
    assert residuals(objective) is None


def test_linear_variables_are_linear_together():
    assert linear_variables(residuals("sum(r^2)"), np.arange(3)).tolist() == [0, 2]
    assert linear_variables(residuals("sum((a*b*t + c)^2)"), np.arange(3)).tolist() == [0, 2]
