"""`cpso.curve_fit` gives what SciPy gives when that is started at the true values."""

import numpy as np
import pandas
import pytest
from scipy import optimize, special, stats

import cpso

TIMES = np.linspace(0, 5, 30)
NOISE = np.random.default_rng(5).normal(0, 0.05, TIMES.size)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def peak(t, height, centre, width):
    return height * np.exp(-((t - centre) ** 2) / (2 * width**2))


def assert_same_fit(found, wanted):
    np.testing.assert_allclose(abs(found[0]), abs(wanted[0]), rtol=1e-4)
    np.testing.assert_allclose(np.diag(found[1]), np.diag(wanted[1]), rtol=1e-3)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"sigma": np.linspace(0.04, 0.08, 30), "absolute_sigma": True},
        {"sigma": 0.5 ** abs(np.subtract.outer(range(30), range(30)))},
        {"bounds": (0, [10, 700, 100])},
    ],
)
def test_a_peak_far_from_the_default_start_is_found(given):
    t = np.linspace(500, 650, 30)
    y = peak(t, 3, 589, 12) + NOISE
    *found, details, _, status = cpso.curve_fit(peak, t, y, full_output=True, seed=1, **given)
    assert_same_fit(found, optimize.curve_fit(peak, t, y, (3, 589, 12), **given))
    assert details["traced"]
    assert status in (1, 2, 3, 4)


def test_the_errors_are_right_in_any_units():
    y = decay(TIMES, 2, 1.3) + NOISE
    values, covariance = optimize.curve_fit(decay, TIMES, y)
    units = np.array([1e12, 1e-9])
    found = cpso.curve_fit(decay, TIMES / units[1], y * units[0], seed=1)
    assert_same_fit(found, (values * units, covariance * np.outer(units, units)))


def test_where_scipy_finds_the_best_fit_its_answer_is_returned():
    def wave(t, phase):
        return np.sin(t + phase)

    given = (wave, TIMES, np.sin(TIMES) + NOISE, [6.5])
    for ours, theirs in zip(cpso.curve_fit(*given), optimize.curve_fit(*given), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-14)


@pytest.mark.parametrize("given", [{}, {"evaluations": 150}])
def test_a_model_without_a_formula_is_calibrated(given):
    def ringing(t, height, frequency):
        return height * special.j0(frequency * t)

    y, bounds = ringing(TIMES, 2, 7) + NOISE, ([0, 0], [3, 8])
    *found, details, message, _ = cpso.curve_fit(
        ringing, TIMES, y, bounds=bounds, full_output=True, seed=1, **given
    )
    assert_same_fit(found, optimize.curve_fit(ringing, TIMES, y, (2, 7)))
    assert "uses j0" in message
    assert details["nfev"] <= given.get("evaluations", np.inf)


def test_a_tail_that_underflows_is_not_taken_for_a_wrong_trace():
    def density(t, area, centre):
        return area * stats.norm.pdf(t, centre, 0.13)

    t = np.linspace(0, 8, 400)
    found = cpso.curve_fit(density, t, density(t, 7, 1.1), [7, 1], trace=True, generations=3)
    assert found[0] == pytest.approx([7, 1.1])


def test_a_robust_loss_is_what_is_minimized():
    y = decay(TIMES, 2, 1.3) + NOISE + 40 * (np.arange(30) == 20)
    given = {"method": "trf", "loss": "cauchy", "f_scale": 0.1}
    found = cpso.curve_fit(decay, TIMES, y, seed=1, **given)
    assert_same_fit(found, optimize.curve_fit(decay, TIMES, y, (2, 1.3), **given))


def test_incomplete_points_are_omitted_from_pandas_columns():
    frame = pandas.DataFrame({"t": TIMES, "y": decay(TIMES, 2, 1.3) + NOISE})
    complete = frame.drop([3, 7])
    frame.loc[3, "t"] = frame.loc[7, "y"] = np.nan
    found = cpso.curve_fit(decay, frame.t, frame.y, nan_policy="omit", seed=1)
    assert_same_fit(found, cpso.curve_fit(decay, complete.t, complete.y, seed=1))


def test_a_parameter_that_the_data_do_not_determine_gets_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match="could not be estimated"):
        values, covariance = cpso.curve_fit(lambda t, a, b: a * t, TIMES, 2 * TIMES + NOISE)
    assert values[0] == pytest.approx(2, abs=0.01)
    assert np.isinf(covariance).all()


def test_a_model_that_is_nowhere_defined_raises_as_in_scipy():
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        cpso.curve_fit(lambda t, a: np.log(-(a**2) - 1) * t, TIMES, TIMES, time_limit=0.5)


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"f": lambda t, *p: t}, ValueError, "number of fit parameters"),
        ({"ydata": []}, ValueError, "must not be empty"),
        ({"ydata": TIMES * np.nan}, ValueError, "infs or NaNs"),
        ({"ydata": TIMES * np.nan, "nan_policy": "raise"}, ValueError, "contains nan"),
        ({"ydata": TIMES[:, None]}, ValueError, "one value for each point"),
        ({"sigma": [1, 2]}, ValueError, "incorrect shape"),
        ({"sigma": 0}, ValueError, "above 0"),
        ({"sigma": -np.eye(30)}, ValueError, "positive definite"),
        ({"bounds": (0, 1), "method": "lm"}, ValueError, "unconstrained"),
        ({"bounds": (0, 1), "p0": [2, 2]}, ValueError, "outside of provided bounds"),
        ({"ftoll": 1e-3}, TypeError, "ftoll"),
    ],
)
def test_a_bad_argument_is_explained(given, error, words):
    with pytest.raises(error, match=words):
        cpso.curve_fit(**{"f": decay, "xdata": TIMES, "ydata": TIMES} | given)
