"""Each way to bound an objective, on its own, so that no other can cover for it."""

import numpy as np
import pytest

from benchmarks.soundness.checks import FAMILIES, false_bound, generated
from benchmarks.soundness.linear import planted_program
from cpso.analysis.structure import Structure
from cpso.bounds.convex import convex_bound
from cpso.bounds.enclosure import Enclosure
from cpso.bounds.export import Export, Opinions, Viewpoint
from cpso.bounds.least_squares import linear_fit
from cpso.bounds.linear import LinearRelaxation
from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.presolve.scaling import NONE_ORDINARY, ORDINARY
from cpso.solvers.highs import LinearProgram, LinearSolution
from cpso.solvers.outcome import Status
from tests.cpso.random_models import in_units, small_model

pytestmark = pytest.mark.usefixtures("quiet_numpy")

FREE = [None, None]


def structure_of(variables, objective, *constraints, **more):
    problem = {"variables": variables, "minimize": objective, "constraints": constraints}
    return Structure(check(problem | more).program)


def tangent_at(structure, x, duals=(), allowed=1e-4):
    derivatives = Derivatives(structure.program)
    return convex_bound(structure, derivatives, np.array(x, float), np.array(duals, float), allowed)


def sample(domain, rng, count, box=None):
    lower, upper = box or (domain.lower, domain.upper)
    return domain.snap(
        lower + (upper - lower) * rng.uniform(-0.1, 1.1, (count, domain.size)).clip(0, 1)
    )


def feasible_values(program, points):
    values = Evaluator(program.outputs)(points)
    meets = np.isfinite(values).all(axis=1) & ~program.excess(values).any(axis=1)
    return np.where(meets, values[:, 0], np.inf)


@pytest.mark.parametrize("seed", range(60))
def test_an_enclosure_is_below_every_point_of_its_box(seed):
    program = check(in_units(small_model(seed), seed)[1]).program
    structure, domain, rng = Structure(program), program.domain, np.random.default_rng(seed)
    corners = sample(domain, rng, 40)
    others = domain.snap(
        corners + (sample(domain, rng, 40) - corners) * 10 ** rng.uniform(-4, 0, (40, 1))
    )
    lower, upper = np.minimum(corners, others), np.maximum(corners, others)
    duals = rng.normal(size=program.row_count) * 10.0 ** rng.integers(-7, 7)
    bounds = Enclosure(structure.form, structure.limits()).least((lower.T, upper.T), duals)
    least = [
        feasible_values(program, sample(domain, rng, 50, box)).min()
        for box in zip(lower, upper, strict=True)
    ]
    assert (bounds <= least).all()


def test_an_enclosure_closes_with_the_square_of_the_width():
    structure = structure_of({"a": [0, 9], "b": [0, 9]}, "exp(a) - 2*a*b + b^2 - sqrt(a)/(1 + b)")
    enclosure, x = Enclosure(structure.form, structure.limits()), np.array([[1.0], [1.5]])
    grid = np.stack(np.meshgrid([-1, 1], [-1, 1]), -1).reshape(-1, 2)
    for width in (1e-2, 1e-4):
        least = feasible_values(structure.program, x.T + width * grid).min()
        assert 0 <= least - enclosure.least((x - width, x + width))[0] < 20 * width**2


@pytest.mark.parametrize("window", [ORDINARY, NONE_ORDINARY])
@pytest.mark.parametrize("seed", range(30))
def test_a_scaled_model_keeps_every_feasible_point_and_its_objective(seed, window):
    values = np.array([np.inf])
    while values.min() == np.inf:
        seed += 1000
        program = check(in_units(small_model(seed), seed)[1]).program
        points = sample(program.domain, np.random.default_rng(seed), 400)
        values = feasible_values(program, points)
    chosen = np.argsort(values)[: min(np.isfinite(values).sum(), 20)]
    cutoff = values[chosen[-1]]
    view = Viewpoint(points[chosen[-1]], np.ones(3), cutoff, 1e-4 * abs(cutoff))
    export = Export(Structure(program), view, window)
    model = export.model
    for x, value in zip(points[chosen], values[chosen], strict=True):
        y = export.reduce_point(x)
        outputs = model.form.outputs.at(model.form.values(y))
        assert export.restore_point(y) == pytest.approx(x, rel=1e-12)
        assert ((model.domain.lower <= y) & (y <= model.domain.upper)).all()
        assert (outputs[1:] <= model.limits[1] + 1e-9).all()
        assert model.offset + outputs[0] / model.weight == pytest.approx(
            value, abs=1e-5 * abs(cutoff), rel=1e-9
        )


def opinions_of(variables, objective, *constraints, cutoff=np.inf):
    structure = structure_of(variables, objective, *constraints)
    lower = structure.program.domain.lower
    allowed = 1e-4 * abs(cutoff) if cutoff < np.inf else 0.0
    return Opinions(
        structure, Viewpoint(np.maximum(lower, 0), np.ones(lower.size), cutoff, allowed)
    )


@pytest.mark.parametrize(
    ("formula", "reach", "solves"),
    [
        ("exp(a)", 5, 1),
        ("exp(a)", 18, 2),
        ("exp(a)", 50, 0),
        ("exp(-a)", 50, 0),
        ("tanh(a)", 30, 0),
        ("cosh(a)", 50, 0),
        ("1/a", 5, 0),
        ("log(a + 1e-12)", 5, 0),
        ("(a/1e9)^3", 5e9, 1),
        ("1e27*a^3", 5e-9, 1),
    ],
)
def test_a_solver_is_believed_only_within_its_range(formula, reach, solves):
    opinions = opinions_of({"a": [0, reach], "b": [-1, 1]}, f"sin(b*{formula})")
    assert opinions.can_prove * (2 - opinions.is_last) == solves
    assert opinions.bound(-0.5) == (-0.5 if solves == 1 else -np.inf)
    if solves == 2:
        opinions.conclude(-0.7)
        assert opinions.bound(-0.5) == -0.7


@pytest.mark.parametrize("penalty", [1e4, 1e7, 1e12])
def test_a_penalty_does_not_hide_the_other_costs_from_a_solver(penalty):
    variables = {"y": {"type": "binary"}, "short": [0, None]}
    export = opinions_of(variables, f"8*y + {penalty}*short", "9*y + short >= 7", cutoff=20).export
    assert 8 - 1e-4 < export.bound(export.outward(8.0)) < 8 - 1e-6 / export.model.weight


def test_a_slope_is_charged_over_the_real_range():
    rows = "x - z <= 5", "z - 0.5*x <= 1e10"
    structure = structure_of({"x": [0, None], "z": [0, None]}, "1000 - 1e-8*x", *rows)
    assert tangent_at(structure, [5, 0], [0, 0]) <= 800
    assert 800 - 1e-4 < tangent_at(structure, [2e10 + 10, 2e10 + 5], [2e-8, 2e-8]) < 800


@pytest.mark.parametrize("miss", [0, 1e-9, 1e-4, 0.1, 30])
def test_a_convex_bound_needs_no_bounds_on_the_variables(miss):
    structure = structure_of({"a": FREE, "b": FREE}, "a^2 + a*b + b^2 - 3*a + exp(a - 2) - a + 9")
    bound = tangent_at(structure, [2 + miss, -1 - miss / 3])
    assert bound <= 5
    assert miss > 1e-4 or bound > 5 - 1e-4


def test_a_tangent_does_not_take_a_long_valley_for_level():
    parameters = {"t": (2460000 + np.arange(6)).tolist(), "y": [20.1, 19.2, 18.9, 19.4, 20.3, 22.1]}
    variables = dict.fromkeys("abc", FREE)
    structure = structure_of(variables, "sum((a*t^2 + b*t + c - y)^2)", parameters=parameters)
    line = np.polyfit(parameters["t"], parameters["y"], 1)
    assert tangent_at(structure, [0, *line]) <= 0.0126429


@pytest.mark.parametrize("x", [80.0, 79.0])
def test_a_tangent_on_a_knot_has_the_slope_from_inside_the_box(x):
    parameters = {"xs": [0, 80, 160], "ys": [0, 640, 720]}
    structure = structure_of(
        {"q": [0, 80]}, "interp(q, xs, ys) + (q - 83)^2/2", parameters=parameters
    )
    assert tangent_at(structure, [x]) <= 632


def test_a_matrix_that_is_convex_only_to_rounding_is_charged_for_it():
    structure = structure_of({"a": [0, 1], "b": [0, 1]}, "1e12*(a - b)^2 - (a - 0.9)^2")
    assert tangent_at(structure, [1, 1]) <= -0.81


def test_a_term_that_underflows_leaves_the_other_points():
    structure = structure_of({"k": [1, 4], "n": [0, 9]}, "exp(-900*k) + k", "n*exp(-900*k) <= 1")
    assert np.ravel(structure.implied) == pytest.approx([1, 0, 4, 9])


@pytest.mark.parametrize("seed", range(FAMILIES.index(planted_program), 500, len(FAMILIES)))
def test_wrong_multipliers_give_no_wrong_bound(seed, monkeypatch):
    case, rng, solve = generated(seed)[1], np.random.default_rng(seed), LinearProgram.solve
    structure = Structure(check(case.problem).program)

    def careless(program, cost, bounds):
        found = solve(
            program, cost * rng.lognormal(0, 10 ** rng.uniform(-12, 0), cost.size), bounds
        )
        return found if rng.random() < 0.8 else LinearSolution(Status.INFEASIBLE, 0)

    monkeypatch.setattr(LinearProgram, "solve", careless)
    bound = LinearRelaxation(structure, structure.bounds).solve(structure.bounds, 0.0).bound
    assert false_bound(case, bound, "linear programming") is None


@pytest.mark.parametrize("first", [0, 1990, 2460000])
def test_a_parabola_is_fitted_wherever_its_dates_begin(first):
    t, y = first + np.arange(6.0), np.array([20.1, 19.2, 18.9, 19.4, 20.3, 22.1])
    fit = linear_fit(np.vander(t, 3), y, (np.full(3, -np.inf), np.full(3, np.inf)))
    assert fit.x[0] == pytest.approx(np.polyfit(t - first, y, 2)[0], rel=1e-7)
    assert fit.bound <= 0.01264285714286
    assert first > 1e4 or fit.bound > 0.012642
