"""The short cuts of evaluation and differentiation agree with the long ways."""

import numpy as np
import pytest

from cpso.evaluation.derivatives import Derivatives, derivatives_of
from cpso.evaluation.evaluator import Evaluator, values_once
from cpso.lowering.checking import check
from cpso.model.graph import Graph
from cpso.model.program import Program, Rows


def model(points):
    t = np.linspace(0, 3, points)
    return check(
        {
            "variables": {"a": [0, 5], "k": [0, 1], "w": {"shape": [2], "lower": 0, "upper": 1}},
            "parameters": {"t": t, "y": np.cos(t), "A": [[1, 2], [3, 4]]},
            "fit": "y ~ a*exp(-k*t) + where(t > a, w[0], w[1]^3)",
            "constraints": ["A @ w <= interp(a, [0, 5], [1, 3])", "max(w) >= k/a"],
        }
    )


X = np.array([1.3, 0.4, 0.2, 0.7])


def test_one_point_has_the_same_values_without_kernels():
    outputs = model(9).program.outputs
    values = values_once(outputs, X)
    assert np.concatenate([values[n] for n in outputs]) == pytest.approx(Evaluator(outputs).at(X))


@pytest.mark.parametrize("points", [9, 900])
def test_residuals_that_share_the_objectives_symbols_have_their_own_derivatives(points):
    fitted = model(points)
    program, residuals = fitted.program, fitted.fit.residuals
    shared = derivatives_of(program).of_residuals(residuals)
    alone = Derivatives(Program(program.domain, Graph().constant(0.0), (Rows(residuals, True),)))
    assert shared is derivatives_of(program).of_residuals(residuals)
    assert shared.values(X) == pytest.approx(alone.values(X))
    assert shared.matrix(shared.entries(X)).toarray() == pytest.approx(
        alone.matrix(alone.entries(X)).toarray()
    )
