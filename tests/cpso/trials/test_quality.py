"""What the search finds in few evaluations. The limits leave room for other seeds and machines."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit, rosen

import cpso
from cpso.lowering.checking import check
from cpso.trials.search import TrialSearch

pytestmark = pytest.mark.slow


def minimum(function, variable, constraints=(), **settings):
    problem = {
        "variables": {"x": variable},
        "outputs": ["f"],
        "minimize": "f",
        "constraints": list(constraints),
        "settings": {"seed": 1} | settings,
    }
    return cpso.solve(problem, evaluate=lambda point: function(point["x"]))


def box(size, lower=-5, upper=5):
    return {"shape": [size], "lower": lower, "upper": upper}


@pytest.mark.parametrize(("unit", "scale"), [(1, 1), (1e-9, 1e12), (1e8, 1e-14)])
def test_a_curved_valley_takes_few_evaluations_in_any_units(unit, scale):
    variable = box(4, -2 * unit, 3 * unit)
    result = minimum(
        lambda x: scale * rosen(x / unit), variable, evaluations=400, target=scale / 1e9
    )
    assert result.stop_reason == "target"


@pytest.mark.parametrize("start", [None, [1, 1], [2e-3, 1e4]])
def test_variables_need_no_bounds(start):
    def far(x):
        return np.log1p((x[0] - 300) ** 2 + 1e-4 * (x[1] + 7e4 - x[0]) ** 2)

    result = minimum(far, {"shape": [2], "start": start}, evaluations=600, target=1e-8)
    assert result.stop_reason == "target"


def test_a_separable_function_with_many_optima_is_solved_along_its_lines():
    def rastrigin(x):
        z = x - [1.2, -3.1, 0.4, 2.6, -0.7]
        return np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z))

    assert minimum(rastrigin, box(5), evaluations=700, target=1e-6).stop_reason == "target"


def test_a_rugged_funnel_is_followed_down():
    def ackley(x):
        z = x - [11, -7, 3]
        return (
            20
            + np.e
            - 20 * np.exp(-0.2 * np.sqrt(z @ z / 3))
            - np.exp(np.cos(2 * np.pi * z).mean())
        )

    assert minimum(ackley, box(3, -30, 30), evaluations=1500, target=1e-4).stop_reason == "target"


def test_slight_noise_is_averaged_out():
    rng = np.random.default_rng(0)
    result = minimum(lambda x: rosen(x) + 1e-4 * rng.normal(), box(3, -2, 3), evaluations=600)
    assert rosen(result.x["x"]) < 5e-3


def test_an_optimum_on_the_edge_of_where_trials_fail_is_approached():
    def partial(x):
        return np.nan if x.sum() > 1 else np.sum((x - 1) ** 2)

    assert minimum(partial, box(3), evaluations=500).objective < 4 / 3 + 0.02


def test_a_function_that_fails_on_its_bounds_is_solved_inside_them():
    def entropy(x):
        return np.nan if x.min() <= 0 else x @ np.log(x) + 5 * x[0] + x[1] * x[2]

    result = minimum(entropy, box(3, 0, 10), evaluations=200)
    assert result.x["x"][0] == pytest.approx(np.exp(-6), rel=1e-2)


def test_every_point_meets_known_equalities_and_the_optimum_on_them_is_found():
    def mixture(x):
        assert abs(x.sum() - 1) <= 1e-6 and x[0] ** 2 + x[1] <= 0.2 + 1e-6
        return np.sum((x - [0.1, 0.5, 0.3, 0.4, -1]) ** 2)

    constraints = ["sum(x) == 1", "x[0]^2 + x[1] <= 0.2"]
    result = minimum(mixture, box(5, 0, 1), constraints, evaluations=60)
    exact = cpso.solve(
        {
            "variables": {"x": box(5, 0, 1)},
            "minimize": "sum((x - [0.1, 0.5, 0.3, 0.4, -1])^2)",
            "constraints": constraints,
        }
    )
    assert result.objective == pytest.approx(exact.objective, rel=1e-5) and not result.warnings


def test_whole_numbers_under_a_known_equality():
    def picks(x):
        assert x.sum() == 3
        return x @ np.cos(np.arange(12) * 2.0) + x[1] * x[2]

    result = minimum(picks, {"shape": [12], "type": "binary"}, ["sum(x) == 3"], evaluations=80)
    assert np.flatnonzero(result.x["x"]).tolist() == [5, 8, 11] and not result.warnings


def test_constraints_on_outputs_with_an_equality_and_a_list_of_values():
    problem = {
        "variables": {"r": [0.5, 20], "h": [0.5, 40], "wall": {"values": [0.1, 0.2, 0.5, 1]}},
        "outputs": ["volume", "stress", "area"],
        "minimize": "area*wall",
        "constraints": ["volume == 330", "stress <= 21"],
        "settings": {"seed": 1, "evaluations": 150},
    }

    def can(x):
        r, h = x["r"], x["h"]
        return {
            "volume": np.pi * r * r * h,
            "stress": r / x["wall"],
            "area": 2 * np.pi * r * (r + h),
        }

    result = cpso.solve(problem, evaluate=can)
    assert result.feasible and result.x["wall"] == 0.1
    assert result.x["r"] == pytest.approx(2.1, rel=1e-4)


def test_without_a_budget_the_run_ends_by_itself():
    result = minimum(rosen, box(2))
    assert result.stop_reason == "converged" and result.objective < 1e-12
    assert result.evaluations < 1500


def test_an_objective_without_a_floor_ends_with_finite_numbers():
    result = minimum(lambda x: x[0] - x[1] ** 2, {"shape": [2]})
    assert result.verdict == "feasible" and -np.inf < result.objective < -1e14
    assert "probably unbounded" in result.warnings[0].detail and result.evaluations < 1000


def test_eight_workers_need_far_fewer_rounds():
    def rounds(workers):
        problem = {"variables": {"x": box(5, -2, 3)}, "outputs": ["f"], "minimize": "f"}
        problem["settings"] = {"seed": 1, "target": 1e-6, "evaluations": 5000}
        search, count = TrialSearch(check(problem, allow_outputs=True)), 0
        while not search.stop_reason:
            count += 1
            for trial in search.propose(workers):
                search.tell(trial.id, rosen(trial.x["x"]))
        return count

    assert rounds(8) < rounds(1) / 2


TIMES = np.linspace(0, 5, 30)


def decay(t, size, rate, floor):
    return size * np.exp(-rate * t) + floor


DATA = decay(TIMES, 2500, 1.3, 0.5) + np.random.default_rng(0).normal(0, 8, TIMES.size)


def calibration(noise=0.0, **settings):
    problem = {
        "tables": {"runs": {"rows": [{"y": y} for y in DATA]}},
        "variables": {"size": [0, 1e4], "rate": [0, 10], "floor": {}},
        "outputs": {"level": {"over": "runs"}},
        "fit": "y ~ level",
        "settings": {"seed": 1} | settings,
    }
    rng = np.random.default_rng(1)
    return cpso.solve(
        problem, evaluate=lambda x: decay(TIMES, **x) + noise * rng.normal(size=TIMES.size)
    )


@pytest.mark.parametrize(("noise", "settings"), [(0, {"evaluations": 60}), (0, {}), (1e-3, {})])
def test_a_calibration_has_the_standard_errors_of_the_same_fit_by_formula(noise, settings):
    best, covariance = curve_fit(decay, TIMES, DATA, [2000, 1, 0])
    errors, result = np.sqrt(covariance.diagonal()), calibration(noise, **settings)
    assert (np.abs(list(result.x.values()) - best) < 0.05 * errors).all()
    assert list(result.fit.standard_errors.values()) == pytest.approx(errors, rel=0.05)
    assert result.fit.degrees_of_freedom == 27


@pytest.mark.parametrize(("noise", "evaluations"), [(0, 3), (300, 100)])
def test_trials_that_do_not_show_the_slopes_give_no_standard_errors(noise, evaluations):
    result = calibration(noise, evaluations=evaluations)
    assert set(result.fit.standard_errors.values()) == {None}
    assert "no standard errors" in result.warnings[-1].detail


def test_the_examples_reach_their_answers():
    folder = Path(__file__).parents[3] / "examples"
    thermostat, epidemic = (
        runpy.run_path(str(folder / name), run_name="__main__")["result"]
        for name in ("simulator.py", "calibration.py")
    )
    assert thermostat.feasible and thermostat.objective < 6.5
    assert abs(epidemic.x["contact"] - 1.7) < 3 * epidemic.fit.standard_errors["contact"] < 0.2
