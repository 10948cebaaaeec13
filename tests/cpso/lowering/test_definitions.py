"""Definitions that are arrays, that have an index, and that use their own elements."""

import numpy as np
import pytest

import cpso
from cpso.evaluation.derivatives import Derivatives
from cpso.lowering.checking import check

U, K = [1, 2, 3, 4], 0.5
TOTALS = [1, 3, 6, 10]


def problem(definitions, minimize="k"):
    return {
        "sets": {"months": ["Jan", "Feb", "Mar", "Apr"]},
        "variables": {"u": {"shape": [4]}, "k": [0, 1]},
        "parameters": {"n": 4, "A": [[1, 1], [0, 2]]},
        "definitions": definitions,
        "minimize": minimize,
    }


@pytest.mark.parametrize(
    ("definitions", "expected"),
    [
        ({"s": "k*u"}, [0.5, 1, 1.5, 2]),
        ({"s": "u[i]^2 for i in range(n)"}, [1, 4, 9, 16]),
        ({"s[i]": "u[i] - u[i-1] for i in range(1, n)"}, [None, 1, 1, 1]),
        ({"s[i]": "2*i for i in range(1, 3)"}, [None, 2, 4]),
        ({"s[j, i]": "u[i]*j for i in range(3) for j in range(2)"}, [[0, 0, 0], [1, 2, 3]]),
        ({"s[i]": "u[i:i+2] for i in range(2)"}, [[1, 2], [2, 3]]),
        ({"s[t]": "sum(u[:t+1]) for t in range(n)"}, TOTALS),
        ({"s[t]": "where(t == 0, 0, s[t-1]) + u[t] for t in range(n)"}, TOTALS),
        ({"s[t]": "(s[t-1] if t > 0 else 0) + u[t] for t in range(n)"}, TOTALS),
        ({"s[0]": "u[0]", "s[t+1]": "s[t] + u[t+1] for t in range(n - 1)"}, TOTALS),
        ({"s[t]": "where(t == n - 1, 10, s[t+1] - u[t+1]) for t in range(n)"}, TOTALS),
        ({"s[t]": "u[t] + sum(s[j] for j in range(t)) for t in range(n)"}, [1, 3, 7, 15]),
        ({"s[t]": "where(t < 2, 1, s[t-1] + s[t-2]) for t in range(5)"}, [1, 1, 2, 3, 5]),
        (
            {"s[t]": "where(t == 0, 8, s[t-1] - out[t-1]) for t in range(n)", "out": "k*s"},
            [8, 4, 2, 1],
        ),
        (
            {
                "s[t]": "where(t == 0, 1, s[t-1] + v[t]) for t in range(n)",
                "v[t]": "where(t == 0, 0, max(s[t-1], u[t])) for t in range(n)",
            },
            [1, 3, 6, 12],
        ),
        (
            {"s[t]": "where(t == 0, u[:2], A @ s[t-1]) for t in range(3)"},
            [[1, 2], [3, 4], [7, 8]],
        ),
        (
            {"s[m]": "where(m == 'Jan', 0, s[m - 1]) + u[m] for m in months"},
            dict(zip(["Jan", "Feb", "Mar", "Apr"], TOTALS, strict=True)),
        ),
        ({"s": "log(k - 1)"}, None),
    ],
)
def test_value(definitions, expected):
    assert cpso.evaluate(problem(definitions), {"u": U, "k": K}).definitions["s"] == expected


@pytest.mark.parametrize(
    ("definitions", "pointer", "advice"),
    [
        ({"s[t]": "s[t-1] + u[t] for t in range(n)"}, "s[t]", "Index -1 is outside 's' at t = 0"),
        ({"s[t]": "s[t-1] + u[t] for t in range(1, n)"}, "s[t]", "no element [0] at t = 1"),
        ({"s[t]": "k*s[t] for t in range(n)"}, "s[t]", "s[0] needs itself"),
        ({"s[t]": "v[t] for t in range(n)", "v": "s + 1"}, "s[t]", "circle"),
        ({"s[t]": "1 for t in range(len(s))"}, "s[t]", "circle"),
        ({"s[t]": "where(t == 0, 0, 1/s[t-1]) for t in range(n)"}, "s[t]", "s[1] is undefined"),
        ({"s[t]": "u[t]"}, "s[t]", "for i in range(n)"),
        ({"s[t]": "u[t] for t in range(n) for j in range(2)"}, "s[t]", "s[0] is defined twice"),
        ({"s[t-1]": "u[t] for t in range(n)"}, "s[t-1]", "at t = 0"),
        ({"s[t": "1"}, "s[t", "Add a ']'"),
        ({"s": "1", "s[t]": "1 for t in range(n)"}, "s[t]", "twice"),
        ({"s[t]": "t for t in range(1, n)", "total": "sum(s)"}, "total", "no element [0]"),
        ({"s": "s[0] + u"}, "s", "circle"),
    ],
)
def test_refusal(definitions, pointer, advice):
    with pytest.raises(cpso.InvalidProblem) as error:
        check(problem(definitions))
    (fault,) = error.value.faults
    assert (fault.pointer, advice in fault.detail) == (f"/definitions/{pointer}", True), fault


def test_a_long_recurrence_has_the_slope_of_its_closed_form():
    decay = {"s[t]": "where(t == 0, u[0], s[t-1]*(1 - k/1000)) for t in range(2001)"}
    derivatives = Derivatives(check(problem(decay, "s[-1]")).program)
    point, kept = np.array([*U, K]), 1 - K / 1000
    assert derivatives.values(point)[0] == pytest.approx(kept**2000)
    assert derivatives.gradient(point) == pytest.approx([kept**2000, 0, 0, 0, -2 * kept**1999])


def test_a_definition_that_does_not_use_itself_stays_a_vector():
    rate = {"rate[i]": "k*sin(i) + u[i % 4] for i in range(5000)"}
    assert len(check(problem(rate, "sum(rate^2)")).program.nodes) < 12


def test_definitions_that_are_too_large_are_left_out_of_a_result():
    definitions = {"huge": "k*arange(10001)", "small": "2k"}
    assert cpso.evaluate(problem(definitions), {"u": U, "k": K}).definitions == {"small": 1}
