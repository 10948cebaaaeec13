import numpy as np
import pytest

from cpso.lowering.checking import check
from cpso.reporting.fit_series import fit_series
from cpso.schema.errors import InvalidProblem

T, Y = [3, 0, 1], [7, 1, 4]
TABLE = {"csv": "name;t;y\nu;3;7,0\nv;0;1,0\ngap;9;\nw;1;4,0\n", "skip_incomplete": True}


def series(fit, **more):
    problem = {"variables": {"a": [0, 5]}, "parameters": {"t": T, "y": Y}, "fit": fit} | more
    return fit_series(check(problem), {"a": 2})


@pytest.mark.parametrize(
    ("formula", "more"),
    [
        ("y ~ a*t^2", {"constraints": ["a*t <= [9, 9, 9]"]}),
        ("d.y ~ a*d.t^2", {"tables": {"d": TABLE | {"key": "name"}}}),
    ],
)
def test_the_points_keep_their_order_and_the_curve_is_the_model_between_them(formula, more):
    drawn = series({"formula": formula, "sigma": [1, 2, 4]}, **more)
    assert (drawn.count, drawn.predictors, drawn.observed) == (3, {"t": T}, Y)
    assert (drawn.fitted, drawn.residuals) == ([18, 0, 2], [-11, 0.5, 0.5])
    xs = np.array(drawn.curve.xs)
    assert (xs[0], xs[-1]) == (0, 3)
    assert 0 <= np.diff(xs).min() < np.diff(xs).max() < 0.01
    assert drawn.curve.ys == pytest.approx(2 * xs**2)


@pytest.mark.parametrize("model", ["a*cumsum(t)", "a*(t - mean(t))", "a*t + y", "a*t*[1, 2, 3]"])
def test_there_is_no_curve_unless_the_model_is_a_function_of_one_predictor(model):
    assert series(f"y ~ {model}").curve is None


def test_where_the_model_is_undefined_it_has_no_value():
    drawn = series("y ~ sqrt(t - a)")
    assert drawn.fitted == [1, None, None]


def test_a_problem_that_is_no_fit_is_refused():
    with pytest.raises(InvalidProblem, match="Only a problem with 'fit'"):
        series(None, minimize="a")
