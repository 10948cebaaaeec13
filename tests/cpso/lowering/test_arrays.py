"""Arithmetic on whole arrays, against NumPy."""

import random

import numpy as np
import pytest
from scipy import special, stats

import cpso
from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.schema.errors import InvalidProblem

RNG = np.random.default_rng(0)
POINT = {
    name: RNG.uniform(0.5, 1.5, shape)
    for name, shape in {"s": (), "x": 3, "y": 4, "X": (3, 4), "Z": (2, 3, 4)}.items()
}
DATA = {
    name: RNG.uniform(0.5, 1.5, shape)
    for name, shape in {"c": 3, "d": 4, "A": (3, 3), "B": (4, 3), "col": (3, 1)}.items()
}
VARIABLES = {name: {"shape": v.shape} if v.ndim else {} for name, v in POINT.items()}
NUMPY = {"np": np, "stats": stats, "special": special, **POINT, **DATA}


def problem(formula, **fields):
    return {
        "variables": VARIABLES,
        "parameters": DATA,
        "definitions": {"value": formula},
        "minimize": "sum(sin(value))",
        **fields,
    }


def ours(formula):
    return np.array(cpso.evaluate(problem(formula), POINT).definitions["value"], dtype=float)


def assert_same(found, expected, formula):
    assert found.size == np.size(expected), formula
    if found.size:  # nested lists do not keep the shape of an empty array
        assert found.shape == np.shape(expected), formula
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11, err_msg=formula)


FORMS = [
    *(f"(# {op} #)" for op in [*"+-*+-*", "@", "@"]),
    *("(# / (1 + abs(#)))", "(-#)", "(#)**2", "np.sin(#)", "np.square(#)", "np.tanh(#)"),
    *("np.maximum(#, #)", "np.hypot(#, #)", "np.clip(#, 0.7, 1.2)", "np.where(# > 0.9, #, #)"),
    *("np.dot(#, #)", "np.outer(#, #)", "(#).T", "(#).ravel()", "(#).reshape(-1, 2)"),
    *(f"np.{name}(#$)" for name in ("sum", "prod", "min", "max", "mean", "var", "cumsum")),
    *("(#).sum(0)", "(#).mean(axis=-1, keepdims=True)", "np.std(# + c[0], ddof=0)", "np.diff(#)"),
    *("np.cumprod(#$)", "np.flip(#$)", "np.roll(#, 1$)", "np.repeat(#, 2$)", "np.tile(#, 2)"),
    *("np.linalg.norm(#$)", "np.linalg.norm(#, 1$)", "np.linalg.norm(#, np.inf$)", "np.diag(#)"),
    *("np.concatenate([#, #])", "np.stack((#, #)$)", "np.vstack([#, #])", "np.array([#, #])"),
    *("(#)[%]", "(#)[%]", "(#)[%, %]", "(#)[%, %]", "(#)[%, %, %]", "(#)[%][%]", "(#)[%][%, %]"),
    *("(#)[c > 0.9]", "np.array([(#)[i]*i for i in range(2)])"),
    "np.array([np.sum((#)[:i + 1]) for i in range(3)])",
    "np.array([(#)[i] @ # for i in range(2)])",
    "sum(v*# for v in #)",
]
INDICES = ["0", "1", "-1", ":", ":", "1:", ":-1", "::2", "::-1", "2:0:-1", "None", "...", "[1, 0]"]
AXES = ["", "", ", axis=0", ", axis=1", ", axis=-1"]


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        return rng.choice([*POINT, *POINT, *DATA])
    fill = {
        "#": lambda: expression(rng, depth - 1),
        "%": lambda: rng.choice(INDICES),
        "$": lambda: rng.choice(AXES),
    }
    return "".join(fill[mark]() if mark in fill else mark for mark in rng.choice(FORMS))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_random_expressions_agree_with_numpy_and_their_slopes_with_differences():
    rng, compared = random.Random(1), 0
    point = np.concatenate([np.ravel(value) for value in POINT.values()])
    steps = 1e-6 * np.eye(point.size)
    for _ in range(1200):
        formula = expression(rng, rng.randint(1, 3))
        try:
            expected = eval(formula, NUMPY)
        except (ValueError, IndexError, TypeError):
            continue
        if not np.isfinite(expected).all() or np.size(expected) > 2000:
            continue
        try:
            found = ours(formula)
        except InvalidProblem as error:
            # NumPy lets a number have an axis, and gives dot its own meaning past two dimensions.
            assert "in 0 dimensions" in str(error) or "use @" in str(error), formula
            continue
        assert_same(found, expected, formula)
        compared += 1
        if compared % 3 == 0 and np.abs(expected).max(initial=0) < 100:
            program = check(problem(formula)).program
            evaluate = Evaluator(program.outputs)
            differences = (evaluate(point + steps) - evaluate(point - steps))[:, 0] / 2e-6
            slopes = Derivatives(program).gradient(point)
            smooth = np.isfinite(slopes)  # all but where a root of 0 is taken
            np.testing.assert_allclose(
                slopes[smooth], differences[smooth], rtol=1e-4, atol=1e-4, err_msg=formula
            )
    assert compared > 500


@pytest.mark.parametrize(
    ("formula", "numpy"),
    [
        *(
            (formula, formula)
            for formula in [
                "special.erf(x) + special.erfc(x) + special.gammaln(x) + special.gamma(x)",
                "stats.norm.cdf(x, 1, 2) + stats.norm.pdf(x, scale=s) + special.ndtr(x)",
                "stats.norm.logpdf(c, loc=s, scale=2) + stats.norm.sf(x) + stats.norm.ppf(0.9)",
                "np.log1p(x) + np.expm1(x) + np.arcsinh(x) + np.arccosh(1 + x) + np.arctanh(x/2)",
                "special.expit(x) + special.logit(x/2) + np.logaddexp(x, c) + special.xlogy(c, x)",
                "special.logsumexp(1000*X, axis=1) + np.cbrt(x - 1) + np.exp2(x) + np.deg2rad(x)",
                "np.round(10*x - 9) + np.round(x, 1) + x.round(2) + np.trunc(5 - 9*x)",
                "(7*x - 6) % 2 + (7*x - 6) // 2 + np.mod(x, -c) + np.fmod(-7*x, 2)",
                "np.interp(X, [0.7, 1, 1.2], c) + np.polyval(c, y) + np.polyval(x, d)",
                "np.trapezoid(X, np.cumsum(d)) + np.trapezoid(y, dx=2) + np.ptp(X, axis=1)",
                "np.average(X, axis=0, weights=c) + np.var(y, ddof=1) + np.trace(A*x)",
                "np.diff(y, 2) + np.diff(y, prepend=0)[:2] + np.maximum.accumulate(y)[2:]",
                "np.r_[s, x] + np.append(x, 1) + np.hstack([[s], x]) + np.linspace(s, 2, 4)",
                "np.column_stack([x, c]) + np.array([[1], [2], [3]]) + np.ones((3, 2))",
                "np.clip(x, None, 1) + x.clip(min=1) + np.clip(x, 1, np.inf) + np.arange(3)",
                "np.subtract.outer(x, y) + np.eye(3) @ X + x[:, np.newaxis] * X.shape[1]",
                "(x > 1)*c + np.sum((x > 0.6) & (c < 1)) + np.where(~(x > 1) | (c > 1), 1, x)",
                "np.array([a*b for a, b in zip(x, c)]) + sum(i*v for i, v in enumerate(y))",
                "np.array([x[i - 1] if i > 0 else s for i in range(3)])",
                "np.array([np.max(y[i:]) + y[:i] @ d[:i] + np.mean(y[i:i+2]) for i in range(3)])",
                "sum(X[i, j] for i, j in [(0, 1), (2, 3)]) + sum(y[k] for k in (0, 3))",
                "sum(y[i] for i in range(4) if i not in [1, 2]) + np.sum([X[i] for i in range(2)])",
                "np.tril(np.ones((3, 3))) @ x + np.triu(X, 1) @ y + np.squeeze(col*s)",
                "sum(i*y[k] for i, k in enumerate(reversed(range(4))))",
                "np.where(c[0] > 0, s, y)",
                "np.linalg.norm(X, 'fro') + np.linalg.norm(x, ord=3) + np.linalg.norm(x)**2",
            ]
        ),
        ("=SUMPRODUCT(c, x) + AVERAGE(x, y) + SUM(x, 1)", "c@x + np.r_[x, y].mean() + x.sum() + 1"),
        ("VAR(y) + STDEV.S(y) + VAR.P(y)", "y.var(ddof=1) + y.std(ddof=1) + y.var()"),
        ("MAX(x, y) + SUMSQ(x) + max(x, 1)", "np.r_[x, y].max() + x@x + np.maximum(x, 1)"),
        (
            "NORM.S.DIST(x, TRUE) + NORM.DIST(x, 0, 1, FALSE)",
            "stats.norm.cdf(x) + stats.norm.pdf(x)",
        ),
        ("FLOOR(9*x, 5) + CEILING(x, 0.5) + LOG(x, 2)", "9*x//5*5 - -x//0.5/2 + np.log2(x)"),
        ("ROUND([2.5, -2.5], 0) + round([2.5, -2.5]) + INT(-0.5)", "np.array([4, -6])"),
        ("IFS(x > 9, 1, x > 0, 2, TRUE, 3) + IF(OR(s < 0, NOT(s < 0)), 1, 0)", "np.full(3, 3)"),
        ("2*[s + 1] + [[s]]", "3*s + 2"),
    ],
)
def test_spellings(formula, numpy):
    assert_same(ours(formula), eval(numpy, NUMPY), formula)


def test_a_mask_leaves_out_what_is_undefined():
    document = problem("where(k > 0, k*log(k/x) + x/k, 0)")
    document["parameters"] = {"k": [0, 2, 0]}
    x = POINT["x"][1]
    expected = [0, 2 * np.log(2 / x) + x / 2, 0]
    assert cpso.evaluate(document, POINT).definitions["value"] == pytest.approx(expected)
    program = check(document).program
    assert np.isfinite(Derivatives(program).gradient(np.ones(program.domain.size))).all()


@pytest.mark.parametrize(
    ("formula", "column", "advice"),
    [
        ("x + y", 3, "[3] and [4]"),
        ("X @ x", 3, "[3, 4] and [3]"),
        ("x[3]", 3, "from 0 to 2"),
        ("x[-4]", 3, "outside 'x'"),
        ("sum(sum(x[i-1:]) for i in range(2))", 11, "limit -1 at i = 0"),
        ("[x[:i] for i in range(3)]", 2, "Put it in a sum"),
        ("x[x > 1]", 5, "where("),
        ("y[c > 1]", 5, "mask has shape [3]"),
        ("sum(X, 1)", 1, "axis=1"),
        ("X.sum(axis=2)", 2, "from 0 to 1"),
        ("X.sum(axes=1)", 2, "axis, keepdims"),
        ("x.sum", 2, ".sum()"),
        ("x*(0,5)", 5, "0.5"),
        ("sin((0,5)*x)", 7, "0.5"),
        ("hypot(x)", 1, "hypot(x, y"),
        ("max(x[:0])", 1, "no terms"),
        ("norm(X, 2)", 1, "'fro'"),
        ("interp(s, [2, 1], [0, 1])", 1, "must rise"),
        ("interp(s, x, c)", 1, "cannot depend on a variable"),
        ("median(x)", 1, "parameter"),
        ("np.cumsun(x)", 1, "'cumsum'"),
        ("where(c > 0, log(-c), x)", 1, "undefined"),
    ],
)
def test_a_mistake_has_its_place_and_advice(formula, column, advice):
    with pytest.raises(InvalidProblem) as error:
        check(problem(formula))
    (fault,) = error.value.faults
    assert (fault.column, advice in fault.detail) == (column, True), fault.detail


def operations(formula, **fields):
    return [node.op for node in check(problem("s", minimize=formula, **fields)).program.nodes]


def test_a_matrix_product_stays_one_node():
    assert operations("x @ A @ x") == ["var", "linear", "mul", "reduce"]
    assert operations("sum((A[i] @ x)^2 for i in range(3))").count("linear") == 1


def test_the_square_of_a_norm_has_no_root():
    assert "sqrt" not in operations("norm(x - c)^2 + np.square(np.std(y))")


def test_a_running_sum_has_terms_in_proportion_to_its_length():
    document = {"variables": {"x": {"shape": [4000]}}, "constraints": ["cumsum(x) <= 1"]}
    assert check(document).size.terms < 12 * 4000


def test_a_comparison_of_arrays_is_a_family():
    constraints = [{"name": "cap", "expression": "0 <= X[i, :2] <= c[i] for i in [0, 2]"}, "x >= c"]
    found = cpso.evaluate(problem("s", constraints=constraints), POINT).constraints
    names = ["cap[0,0]", "cap[0,1]", "cap[2,0]", "cap[2,1]", "c2[0]", "c2[1]", "c2[2]"]
    assert [report.name for report in found] == names
    X, c = POINT["X"], DATA["c"]
    slacks = [*np.minimum(X, c[:, None] - X)[::2, :2].ravel(), *(POINT["x"] - c)]
    assert [report.slack for report in found] == pytest.approx(slacks)
