"""Large indexed models, each against an optimum known by construction."""

import numpy as np
import pytest

import cpso


def solve(problem, **settings):
    return cpso.solve({**problem, "settings": {"seed": 1, **settings}})


def test_allocation_under_one_budget():
    """With returns w*sqrt(x), each share goes as w^2."""
    w = np.random.default_rng(0).uniform(1, 5, 3000)
    result = solve(
        {
            "variables": {"x": {"shape": [w.size], "lower": 0}},
            "parameters": {"w": w},
            "maximize": "sum(w[i]*sqrt(x[i]) for i in range(len(w)))",
            "constraints": ["sum(x) <= 500"],
        }
    )
    assert result.objective == pytest.approx(np.sqrt(500 * w @ w), rel=1e-7)
    assert result.constraints[0].shadow_price == pytest.approx(result.objective / 1000, rel=1e-4)


def test_a_hanging_chain():
    """The horizontal tension is constant, so the links' slopes are evenly spaced."""
    links = 100
    angles = np.arctan(np.linspace(-2, 2, links))
    x, y = (np.append(0, np.cumsum(f(angles))) for f in (np.cos, np.sin))
    result = solve(
        {
            "variables": {"x": {"shape": [links + 1]}, "y": {"shape": [links + 1]}},
            "parameters": {"n": links, "span": x[-1]},
            "minimize": "sum(y)",
            "constraints": [
                "(x[i+1] - x[i])^2 + (y[i+1] - y[i])^2 == 1 for i in range(n)",
                *("x[0] == 0", "y[0] == 0", "x[n] == span", "y[n] == 0"),
            ],
        },
        target=y.sum() * (1 - 1e-7),
        time_limit=600,
    )
    assert result.stop_reason == "target"
    assert result.x["y"] == pytest.approx(y, abs=0.05)


def test_an_oscillating_fit():
    t = np.linspace(0, 20, 2000)
    result = solve(
        {
            "variables": {
                "a": [0, 10],
                "k": [0, 2],
                "w": [0.1, 100],
                "p": [-np.pi, np.pi],
                "c": [-5, 5],
            },
            "parameters": {"t": t, "y": 2.5 * np.exp(-0.1 * t) * np.sin(37.3 * t + 0.6) + 1},
            "minimize": "sum((a*exp(-k*t[i])*sin(w*t[i] + p) + c - y[i])^2 for i in range(len(t)))",
        },
        target=1e-9,
    )
    assert list(result.x.values()) == pytest.approx([2.5, 0.1, 37.3, 0.6, 1], rel=1e-4)


def test_logistics_beats_the_decomposition_and_shortens_its_list(case):
    known = case("logistics/5x10x50")
    result = solve(known["problem"], target=known["reference"]["baseline"])
    assert result.stop_reason == "target"
    assert np.shape(result.x["ship"]) == (5, 10, 50)
    everything = cpso.evaluate(known["problem"], result.x)
    assert everything.feasible
    assert (
        len(result.constraints) + result.constraints_omitted == len(everything.constraints) > 1000
    )
    assert all(report.active for report in result.constraints)


def test_a_long_infeasible_result_lists_the_violated_first():
    result = solve(
        {
            "variables": {"x": {"shape": [700], "lower": 0, "upper": 1}},
            "minimize": "sum(x)",
            "constraints": [
                {
                    "name": "least",
                    "expression": "x[i] >= where(i == 650, 2, -1) for i in range(700)",
                }
            ],
        },
        generations=5,
    )
    assert (result.constraints[0].name, result.constraints[0].satisfied) == ("least[650]", False)


def test_a_long_chain_of_scalar_equalities():
    links = 400
    steps = [f"x{i + 1} == 0.99*x{i} + u" for i in range(links)]
    variables = {f"x{i}": [None, None] for i in range(links + 1)} | {"u": [-1, 1]}
    problem = {"variables": variables, "minimize": f"(x{links} - 1)^2"}
    result = solve(problem | {"constraints": ["x0 == 0", *steps]}, target=1e-14)
    assert result.x["u"] == pytest.approx(0.01 / (1 - 0.99**links))
