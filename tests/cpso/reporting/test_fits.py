"""Fits with no start, and what is reported of them."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import cpso

FREE = [None, None]
T = np.linspace(0.5, 20, 80)
NOISE = np.random.default_rng(0).normal(0, 0.05, T.size)
LINE = 2 + 0.7 * T + NOISE


def fit(formula, y, variables, constraints=(), **settings):
    if isinstance(variables, str):
        variables = dict.fromkeys(variables, FREE)
    problem = {"variables": variables, "parameters": {"t": T, "y": y}, "fit": formula}
    return cpso.solve(problem | {"constraints": constraints, "settings": {"seed": 1, **settings}})


def warned(result):
    return " ".join(warning.detail for warning in result.warnings)


@pytest.mark.parametrize(
    ("formula", "model", "truth"),
    [
        ("a*exp(-b*t) + c", lambda t, a, b, c: a * np.exp(-b * t) + c, [300, 0.2, -40]),
        ("a*sin(b*t) + c", lambda t, a, b, c: a * np.sin(b * t) + c, [2, 4.3, 1]),
        ("a/(1 + ((t - b)/c)^2)", lambda t, a, b, c: a / (1 + ((t - b) / c) ** 2), [5, 13, 0.6]),
    ],
)
def test_errors_are_scipys_from_the_true_start(formula, model, truth):
    y = model(T, *truth) + NOISE
    values, covariance = curve_fit(model, T, y, truth)
    result, errors = fit(f"y ~ {formula}", y, "abc"), np.sqrt(covariance.diagonal())
    residuals = model(T, *values) - y
    assert result.objective == pytest.approx(residuals @ residuals, rel=1e-7)
    assert list(result.fit.standard_errors.values()) == pytest.approx(errors, rel=1e-3)
    correlation = np.abs(covariance / errors / errors[:, None])
    assert np.abs(result.fit.correlation) == pytest.approx(correlation, abs=1e-3)
    assert result.fit.degrees_of_freedom == 77
    assert result.fit.residual_sd == pytest.approx(np.sqrt(residuals @ residuals / 77))
    assert result.fit.r_squared == pytest.approx(1 - residuals @ residuals / y.var() / y.size)


def test_with_sigma_the_errors_are_not_rescaled():
    result = fit({"formula": "y ~ a + b*t", "sigma": "0.5 + t"}, LINE, "ab")
    design = np.column_stack([np.ones(T.size), T]) / (0.5 + T)[:, None]
    errors = np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    assert list(result.fit.standard_errors.values()) == pytest.approx(errors)


def test_a_variable_at_a_bound_has_no_error():
    result = fit("y ~ a + b*t", LINE, {"a": [3, None], "b": FREE})
    assert (result.x["a"], result.fit.standard_errors["a"]) == (3, None)
    assert result.fit.standard_errors["b"] == pytest.approx(
        result.fit.residual_sd / np.hypot.reduce(T)
    )
    assert "'a'" in warned(result) and "bound" in warned(result)


def test_variables_that_do_the_same_job_have_no_error():
    result, plain = fit("y ~ a + b*c*t", LINE, "abc"), fit("y ~ a + b*t", LINE, "ab")
    expected = {"a": pytest.approx(plain.fit.standard_errors["a"]), "b": None, "c": None}
    assert (result.fit.standard_errors, result.fit.degrees_of_freedom) == (expected, 78)
    assert "do not determine" in warned(result)


def test_a_binding_constraint_is_kept():
    tied, solved = fit("y ~ a + b*t", LINE, "ab", ["a == 3*b"]), fit("y ~ b*(3 + t)", LINE, "b")
    error = solved.fit.standard_errors["b"]
    assert tied.fit.standard_errors == pytest.approx({"a": 3 * error, "b": error})


def test_the_absolute_loss_shrugs_off_an_outlier_and_gives_no_errors():
    result = fit({"formula": "y ~ a + b*t", "loss": "absolute"}, np.append(2 + T[:-1], 900), "ab")
    assert result.x == pytest.approx({"a": 2, "b": 1})
    assert (result.verdict, result.fit.standard_errors) == ("optimal", {"a": None, "b": None})


def test_errors_are_shaped_like_x():
    result = fit("y ~ c[0] + c[1]*t", LINE, {"c": {"shape": [2]}})
    errors = fit("y ~ a + b*t", LINE, "ab").fit.standard_errors
    assert result.fit.standard_errors == {"c": pytest.approx(list(errors.values()))}
