"""numexpr and CasADi against plain evaluation."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cpso.analysis.structure import Structure
from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from cpso.language.functions import FUNCTIONS
from cpso.lowering.checking import check
from cpso.model.operations import OPERATIONS
from cpso.schema.errors import InvalidProblem

POINTS = np.random.default_rng(0).uniform(-3, 3, (40, 3))
# Written apart from the product's table, so that a slip in that table shows.
PLAIN = {
    **{name: getattr(np, name) for name in FUNCTIONS if name not in ("min", "max")},
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "number": np.float64,
}
UNARY = [name for name in sorted(FUNCTIONS) if OPERATIONS[name].arity == 1]


def combine(parts):
    return st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from([*"+-*/", "**"]), parts),
        st.builds("({} ** number({}))".format, parts, st.sampled_from([2, 3, 6, 7, -1, -2, 0.5])),
        st.builds("(-{})".format, parts),
        st.builds("{}({})".format, st.sampled_from(UNARY), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "pow"]), parts, parts),
        # Kept off its cut, where the sign of a zero decides.
        st.builds("atan2({} + number(0.1), {})".format, parts, parts),
        st.builds(
            "where({} {} {}, {}, {})".format,
            parts,
            st.sampled_from(["<", "<=", ">", ">=", "==", "!="]),
            *[parts] * 3,
        ),
    )


leaves = st.sampled_from([*"abcabc", "number(0)", "number(1)", "number(2.5)", "number(-0.3)"])
formulas = st.recursive(leaves, combine, max_leaves=10)


def program_of(formula, **fields):
    variables = dict.fromkeys("abc", (-3, 3))
    try:
        return check(
            {"variables": variables, "minimize": formula.replace("number", ""), **fields}
        ).program
    except InvalidProblem as error:
        assume("whatever the variables are" not in str(error) and "by zero" not in str(error))
        raise


def plainly(formula, points):
    with np.errstate(all="ignore"):
        values = eval(formula, PLAIN | dict(zip("abc", points.T, strict=True)))
    return np.broadcast_to(values, len(points))


def steady(formula):
    """Points where rounding cannot tip a jump or swing a wild oscillation."""
    values, nearby = plainly(formula, POINTS), plainly(formula, POINTS * (1 + 1e-13))
    return np.isclose(values, nearby, rtol=1e-8, atol=1e-10, equal_nan=True)


@settings(max_examples=400)
@given(formulas)
def test_numexpr_agrees_with_plain_evaluation(formula):
    compiled = Evaluator(program_of(formula).outputs)(POINTS)[:, 0]
    keep = steady(formula)
    np.testing.assert_allclose(compiled[keep], plainly(formula, POINTS)[keep], rtol=1e-7, atol=1e-9)


@settings(max_examples=300)
@given(formulas)
def test_casadi_agrees_with_numexpr_in_value_and_slope(formula):
    program = program_of(formula)
    evaluate, derivatives = Evaluator(program.outputs), Derivatives(program)
    for point in POINTS[steady(formula)][:6]:
        if not abs(value := evaluate.at(point)[0]) < 1e3:
            continue
        assert derivatives.values(point)[0] == pytest.approx(value, rel=1e-7, abs=1e-9), formula
        with np.errstate(all="ignore"):
            ahead, behind = (
                (evaluate(point + h * np.eye(3))[:, 0] - value) / h for h in (1e-7, -1e-7)
            )
        slopes = derivatives.gradient(point)
        smooth = np.isclose(ahead, behind, rtol=1e-4, atol=1e-5) & np.isfinite(slopes + ahead)
        assert slopes[smooth] == pytest.approx(ahead[smooth], rel=1e-3, abs=1e-4)


@settings(max_examples=300)
@given(formulas, st.sampled_from(["<=", ">="]), st.sampled_from([-1.5, 0, 0.4, 2]))
def test_implied_bounds_keep_every_feasible_point(formula, sign, level):
    program = program_of("a", constraints=[f"{formula.replace('number', '')} {sign} {level}"])
    with np.errstate(all="ignore"):
        lower, upper = Structure(program).implied or (np.inf, -np.inf)
    residuals = Evaluator(program.outputs)(POINTS)[:, 1]
    feasible = POINTS[np.isfinite(residuals) & (residuals < -1e-9)]
    assert ((feasible >= lower - 1e-9) & (feasible <= upper + 1e-9)).all(), formula


def test_expressions_past_numexprs_limits_are_split():
    count = 300
    terms = [f"where(x{k} > {k / 1000}, {k + 2}, {k + 0.5})*(x{k} - {k})^2" for k in range(count)]
    variables = {f"x{k}": [0, 1] for k in range(count)}
    program = check({"variables": variables, "minimize": " + ".join(terms * 14)}).program
    points, k = np.random.default_rng(1).random((5, count)), np.arange(count)
    expected = 14 * (np.where(points > k / 1000, k + 2, k + 0.5) * (points - k) ** 2).sum(axis=1)
    assert Evaluator(program.outputs)(points)[:, 0] == pytest.approx(expected)


def test_a_large_batch_goes_in_chunks_and_gives_the_same_values():
    size, pauses = 50_000, []
    document = {
        "variables": {"x": {"shape": [size]}},
        "minimize": f"sum(x[i]^2 for i in range({size}))",
    }
    evaluate = Evaluator(check(document).program.outputs, lambda: pauses.append(1))
    points = np.random.default_rng(2).random((21, size))
    values = evaluate(points)
    assert values[:, 0] == pytest.approx((points**2).sum(axis=1))
    assert values[20] == evaluate.at(points[20])
    assert len(pauses) > 2
