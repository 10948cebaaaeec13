"""What formulas mean, and how mistakes in them are reported."""

import math
import random

import pytest

import cpso
from cpso.model.checking import check
from cpso.schema.errors import InvalidProblem

X, Y = 3.0, 0.5


def problem(formula, **fields):
    return {"variables": {"x": [0, 9], "y": [0, 9]}, "minimize": formula, **fields}


def faults(document):
    with pytest.raises(InvalidProblem) as error:
        check(document)
    return error.value.faults


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-1 + x", 3.5),
        ("12/2/x", 2),
        ("x - -y - +1", 2.5),
        ("=POWER(x, 2) + PI()", 9 + math.pi),
        ("np.sin(np.pi/2) + math.log(math.e) + numpy.arctan(y)", 2 + math.atan(Y)),
        ("(x − 1)² + y³ + x⁻¹", 4 + 0.125 + 1 / 3),
        ("2×x · y ÷ 4 + π", 0.75 + math.pi),
        ("2x^2", 18),
        ("3(x - 1)(y + 1)", 9),
        ("x²y", 4.5),
        ("2e + 2e1", 2 * math.e + 20),
        ("x\u00a0+\n\u200by\t", 3.5),
        ("LN(x) + log10(100) + log2(8)", math.log(3) + 5),
        ("min(x, y, 2) + max(x, y) + sum(x, y)", 7),
        ("where(x > 3, 1, 2) + where(x >= 3, 10, 20) + where(x != 3, 100, 200)", 212),
        ("where(0 < y < 1 and not x == 2, 1, 0) + IF(x < 0 or y < 0, 10, 0)", 1),
        ("floor((x + 46)/49)", 1),
        ("sign(-y) + ceil(y) + abs(-x) + atan2(y, x)", 3 + math.atan2(Y, X)),
        ("1_000*y + .5 + 5.", 505.5),
    ],
)
def test_value(formula, value):
    assert cpso.evaluate(problem(formula), {"x": X, "y": Y}).objective == pytest.approx(value)


@pytest.mark.parametrize("name", ["e", "lambda", "yield", "θ", "in", "for", "not", "sin", "x₁"])
def test_a_declared_name_wins(name):
    document = {"variables": {name: [0, 9]}, "minimize": f"{name} + 2*{name} + np.e"}
    assert cpso.evaluate(document, {name: 2}).objective == pytest.approx(6 + math.e)


def test_micro_and_mu_are_one_name():
    document = {"variables": {"\u00b5": [0, 9]}, "minimize": "2*\u03bc"}
    assert cpso.evaluate(document, {"\u00b5": 2}).objective == 4


@pytest.mark.parametrize(
    ("formula", "column", "advice"),
    [
        ("1/2x", 4, "(1/2)*x or 1/(2*x)"),
        ("1/2(x + 1)", 4, "two readings"),
        ("x^2y", 4, "two readings"),
        ("0,5*x", 2, "0.5"),
        ("sin(0,5)", 1, "0.5"),
        ("(x + 1", 1, "Add a ')'"),
        ("x + 1)", 6, "closes no bracket"),
        ("x +", 4, "ends"),
        ("x y", 3, "operator"),
        ("2*xy", 3, "x*y"),
        ("x(y + 1)", 1, "x*(…)"),
        ("sinus(x)", 1, "'sin'"),
        ("sin + x", 1, "sin(…)"),
        ("E*x", 1, "not declared"),
        ("x.__class__", 2, "dot"),
        ("|x|", 1, "abs(x)"),
        ("1 + x/0", 6, "by zero"),
        ("x + (-8)^(1/3)", 9, "undefined"),
        ("x + 9^9^9^9", 8, "infinite"),
        ("1e999*x", 1, "infinite"),
        ("x <= 1", 3, "constraints"),
        ("where(x, 1, 2)", 7, "comparison"),
        ("x*5%", 5, "0.05"),
        ("x[0]", 1, "not an array"),
        ("(" * 200 + "x" + ")" * 200, 101, "nested"),
    ],
)
def test_a_mistake_has_its_place_and_advice(formula, column, advice):
    (fault,) = faults(problem(formula))
    assert (fault.pointer, fault.column) == ("/minimize", column)
    assert advice in fault.detail
    assert 0 < len(fault.excerpt) < 70


def test_the_deepest_allowed_nesting_is_read():
    formula = "sin(1 + 2*" * 99 + "x" + ")" * 99
    assert -1 <= cpso.evaluate(problem(formula), {"x": X, "y": Y}).objective <= 1


def test_strict_comparisons_are_read_with_a_warning():
    model = check(problem("x + y", constraints=["1 < x", "y = 2"]))
    assert [(w.pointer, w.column) for w in model.warnings] == [("/constraints/0", 3)]
    assert model.program.equality.tolist() == [False, True]


PIECES = [
    *"xyani01+-*/^%()[],<=²π.\ud800\x00½٣",
    *("2.5", "1e308", "//", "<=", "==", "!=", "np.", "sum", "min", "prod", "len", "where"),
    *("sin", "log", "range", "for", "in", "if", "and", "or", "not"),
]
SEEDS = [
    "sum ( a [ i ] * x for i in range ( n ) if i != 1 )",
    "where ( x < 1 and y <= 2 , min ( a ) , x ^ 2 )",
    "a [ i ] * x <= prod ( y for i in range ( i , len ( a ) ) ) for i in range ( 0 , n , 2 )",
]


def test_fuzzed_formulas_are_evaluated_or_refused():
    rng, accepted = random.Random(1), 0
    for _ in range(4000):
        words = rng.choice(SEEDS).split()
        for _ in range(rng.randrange(4)):
            place = rng.randrange(len(words) + 1)
            words[place : place + rng.randrange(3)] = rng.choices(PIECES, k=rng.randrange(3))
        text = rng.choice([" ", " ", ""]).join(words)
        role = rng.choice([{"minimize": text}, {"constraints": [text]}])
        document = problem("x", parameters={"a": [1, 2, 3], "n": 3}) | role
        try:
            accepted += bool(cpso.evaluate(document, {"x": X, "y": Y}).message)
        except InvalidProblem as error:
            assert all(fault.detail and fault.model_dump_json() for fault in error.faults)
    assert 300 < accepted < 3000
