"""What a fit becomes, and how a wrong one is refused."""

import numpy as np
import pytest

import cpso
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check

T, Y, ERROR = np.array([[0, 1, 2], [4, 2, 1.5], [1, 2, 4]])
POINT = {"a": 3, "b": 0.5}
CURVE = 3 * np.exp(-0.5 * T)


def problem(fit, **fields):
    return {
        "variables": {"a": [0, 9], "b": [0, 9]},
        "parameters": {"t": T, "y": Y, "error": ERROR},
        "fit": fit,
        **fields,
    }


@pytest.mark.parametrize(
    ("fit", "residuals", "power"),
    [
        ("y ~ a*exp(-b*t)", CURVE - Y, 2),
        ("y[i] ~ a*exp(-b*t[i]) for i in range(3)", CURVE - Y, 2),
        ("log(y) ~ a + b", 3.5 - np.log(Y), 2),
        ({"formula": "y ~ a*exp(-b*t)", "sigma": "error"}, (CURVE - Y) / ERROR, 2),
        ({"formula": "y ~ a*exp(-b*t)", "sigma": list(ERROR)}, (CURVE - Y) / ERROR, 2),
        ({"formula": "y[i] ~ a*b for i in range(3)", "sigma": "error"}, (1.5 - Y) / ERROR, 2),
        ({"formula": "y ~ a*exp(-b*t)", "sigma": 2, "loss": "Absolute"}, (CURVE - Y) / 2, 1),
    ],
)
def test_the_objective_sums_the_residuals(fit, residuals, power):
    objective = cpso.evaluate(problem(fit), POINT).objective
    assert objective == pytest.approx(np.sum(np.abs(residuals) ** power))
    model = check(problem(fit))
    assert model.fit.loss == {1: "absolute", 2: "squares"}[power]
    assert Evaluator([model.fit.residuals]).at(np.array([3, 0.5])) == pytest.approx(residuals)
    assert check(model.problem.to_document()).problem == model.problem


def test_the_model_keeps_both_sides_and_the_predictors():
    tables = {"d": {"csv": "u,air speed,unused\n1,5,0\n2,6,0\n3,7,0"}}
    definitions = {"decay": "exp(-b*t)"}
    formula = "y ~ a*decay + 0*d.u*d['air speed']"
    fit = check(problem(formula, tables=tables, definitions=definitions)).fit
    sides = Evaluator([fit.observed, fit.fitted]).at(np.array([3, 0.5]))
    assert sides == pytest.approx([*Y, *CURVE])
    predictors = {name: values.tolist() for name, values in fit.predictors.items()}
    assert predictors == {"t": [0, 1, 2], "u": [1, 2, 3], "air speed": [5, 6, 7]}


@pytest.mark.parametrize(
    ("fit", "fields", "pointer", "advice"),
    [
        ("y = a*t", {}, "/fit", "data ~ model"),
        ("a*t ~ y", {}, "/fit", "left side"),
        ("y ~ t", {}, "/fit", "no variable"),
        ("y ~ a*t[1:]", {}, "/fit", "[3] and [2]"),
        ("y ~ a*t[:, None]", {}, "/fit", "[3, 1]"),
        (["y ~ a"], {}, "/fit", "y ~"),
        ("y ~ a", {"minimize": "a"}, "/fit", "exactly one"),
        (None, {"minimize": "y ~ a"}, "/minimize", "'fit'"),
        ({"formula": "y ~ z"}, {}, "/fit/formula", "'z'"),
        ({"formula": "y ~ a", "sigma": "t"}, {}, "/fit/sigma", "above 0"),
        ({"formula": "y ~ a", "sigma": "b"}, {}, "/fit/sigma", "variable"),
        ({"formula": "y ~ a", "sigma": [1, 2]}, {}, "/fit/sigma", "[3] and [2]"),
        ({"formula": "y ~ a", "loss": "huber"}, {}, "/fit/loss", "'absolute'"),
        ({"formula": "y ~ a", "sigmas": 1}, {}, "/fit/sigmas", "'sigma'"),
    ],
)
def test_refusal(fit, fields, pointer, advice):
    with pytest.raises(cpso.InvalidProblem) as error:
        check(problem(fit, **fields))
    assert advice in {fault.pointer: fault.detail for fault in error.value.faults}[pointer]
