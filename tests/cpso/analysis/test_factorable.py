"""The factorable form, and what is derived from it, against the graph's own values."""

import numpy as np
import pytest

from cpso.analysis import propagation
from cpso.analysis.structure import Structure
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.model.program import Program
from tests.cpso.random_graphs import random_points, random_program

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def structure_of(objective, *constraints, lower=-3):
    variables = {"x": {"shape": [2], "lower": lower, "upper": 3}}
    document = {"variables": variables, "minimize": objective, "constraints": constraints}
    return Structure(check(document | {"parameters": {"c": [2, 3]}}).program)


@pytest.mark.parametrize("seed", range(30))
def test_the_form_evaluates_as_the_graph_does(seed):
    program, points = random_program(seed), random_points()
    form = Structure(program).form
    found = [form.outputs.at(form.values(x)) for x in points]
    np.testing.assert_allclose(found, Evaluator(program.outputs)(points), 1e-8, 1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_tightening_keeps_a_point_that_is_within_the_limits(seed):
    program, rng = random_program(seed), np.random.default_rng(seed)
    form, domain, points = Structure(program).form, program.domain, random_points()
    for x, values in zip(points, Evaluator(program.outputs)(points), strict=True):
        below, above = rng.choice([1e-9, 0.3, np.inf], (2, values.size))
        lower, upper = propagation.tightened(form, domain, (values - below, values + above))
        assert ((lower[: x.size] <= x) & (x <= upper[: x.size])).all()


@pytest.mark.parametrize("seed", range(30))
def test_no_chord_contradicts_the_curvature(seed):
    program = random_program(seed)
    for node in program.nodes:
        if node.size == 1 and node.args:
            single = Program(program.domain, node, ())
            (convex,), (concave,), _ = Structure(single).curvature
            evaluate, (a, b) = Evaluator([node]), np.split(random_points(200), 2)
            bulge = evaluate((a + b) / 2) - (evaluate(a) + evaluate(b)) / 2
            assert not convex or bulge.max() < 1e-9
            assert not concave or bulge.min() > -1e-9


@pytest.mark.parametrize(
    "row",
    [
        "2*x[0] + 3*x[1] == 5",
        "sum(c[i]*x[i] for i in range(2)) == 5",
        "2*(x[0] + x[1]) - 5 == -x[1]",
        "(4*x[0] + 6*x[1])/2 == 5",
        "2*sum(x) + x[1]^1 == 5",
        "-(1 - x[0]*2) == 4 - 3*x[1] + x[0] - x[0]",
    ],
)
def test_the_spelling_of_a_linear_row_makes_no_difference(row):
    form = structure_of("x[0]*x[1]", row).form
    assert form.is_linear.tolist() == [False, True]
    assert form.linear_part.matrix(2).toarray()[1].tolist() == [2, 3]
    assert form.outputs.offset[1] == -5


@pytest.mark.parametrize(
    ("objective", "lower", "convex"),
    [
        ("x[0]^2 + x[0]*x[1] + x[1]^2", -3, True),
        ("x[0]^2 + 2.001*x[0]*x[1] + x[1]^2", -3, False),
        ("1e-14*x[0]^2 + 3e-7*x[0]*x[1] + x[1]^2", -3, False),
        ("sqrt(x[0]^2 + x[1]^2 + 1)", -3, True),
        ("sqrt(x[0]^2 - 1)", -3, False),
        ("exp(abs(x[0])) - log(x[1])", -3, True),
        ("(x[0]^2 - 1)^1.5", -3, False),
        ("(x[0]^2 - 1)^2", -3, False),
        ("1/x[0] + x[1]^3", 1, True),
        ("1/x[0]", -3, False),
        ("x[0]^-2", -3, False),
    ],
)
def test_convexity(objective, lower, convex):
    assert structure_of(objective, lower=lower).is_convex[0] == convex
