"""What formulas mean, and how mistakes in them are reported."""

import math
import random

import pytest

import cpso
from cpso.lowering.checking import check
from cpso.lowering.library import CALLABLE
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


@pytest.mark.parametrize(
    ("formula", "column", "doubt"),
    [
        ("=LOG(x) + y", 2, "LOG10"),
        ("=y + -x^2", 6, "(-x)^2"),
        ("=x^y^2", 3, "(a^b)^c"),
        ("=ATAN2(x, y)", 2, "order"),
        ("x*5% + y", 4, "0.05"),
    ],
)
def test_what_a_spreadsheet_reads_otherwise_is_doubted(formula, column, doubt):
    (warning,) = check(problem(formula)).warnings
    assert (warning.column, doubt in warning.detail) == (column, True)


@pytest.mark.parametrize("formula", ["LOG(x) + -y^2^2", "=LN(x) - y^2 + x^(y^2) + LOG(x, 2)"])
def test_what_has_one_reading_is_not_doubted(formula):
    assert check(problem(formula)).warnings == []


@pytest.mark.parametrize("name", ["median", "argmax", "cot", "nanstd", "rand", "kron", "beta"])
def test_a_function_that_is_no_misspelling_gets_no_suggestion(name):
    assert "Did you mean" not in faults(problem(f"{name}(x)"))[0].detail


@pytest.mark.parametrize(
    "fields",
    [
        {"minimize": "sum(v[:, None, None]*v[:, None]*v)"},
        {"minimize": "sum(outer(v, v))"},
        {"minimize": "v @ eye(len(v)) @ v"},
        {"minimize": "sum(tile(v, 10^9)) + sum(ones((10^9, 10^9)))"},
        {"minimize": "sum(arange(1e300))"},
        {"definitions": {"s[t]": "where(t == 0, x, s[t-1]*y) for t in range(10^9)"}},
        {"definitions": {"s[t]": "where(t == 0, v, sin(s[t-1])) for t in range(10^4)"}},
        {"definitions": {"s[10^12]": "x"}},
    ],
)
def test_what_is_too_large_is_refused_before_it_is_made(fields):
    """Each would take 10 GB or far more."""
    variables = {"x": [0, 1], "y": [0, 1], "v": {"shape": [200_000]}}
    (fault,) = faults(problem("x", variables=variables) | fields)
    assert "limit of 20,000,000 terms" in fault.detail


PIECES = [
    *"xyani01+-*/^%()[],<=²π.\ud800\x00½٣@:'~|&vMSdps",
    *("2.5", "1e308", "//", "<=", "==", "!=", "np.", ".T", ".sum", ".k", ".w", "'b'", "..."),
    *("range", "for", "in", "if", "else", "and", "or", "not", "axis =", "None", "inf", "zip"),
    *("- 1", "[ ]", "[ : 0 ]", "[ 0 ]", "[ x ]", "( a > 1 )", "enumerate"),
]
SEEDS = [
    "sum ( a [ i ] * x for i in range ( n ) if i != 1 )",
    "where ( x < 1 and y <= 2 , min ( a ) , x ^ 2 )",
    "a [ i ] * x <= prod ( y for i in range ( i , len ( a ) ) ) for i in range ( 0 , n , 2 )",
    "v @ M @ v + norm ( M [ 1 : , : : 2 ] , 1 , axis = 0 ) [ - 1 ] + a [ k ]",
    "0 <= cumsum ( v ) [ : i ] .sum ( ) <= [ 1 , 2 , x ] or v == 0 for i in [ 1 , 2 ]",
    "sum ( v [ p ] * d .w [ r ] for p in S for r in d if d .k [ r ] == p )",
    "where ( i == 0 , x , s [ i - 1 ] * y + v [ i ] ) for i in range ( n )",
    "a ~ x * exp ( - y * d .w ) + interp ( x , a , a ) % 2",
    "sum ( where ( a > 1 , v / ( a - 1 ) , M [ k ] ) [ a < 3 ] )",
    "sum ( x if p in S [ 1 : ] else v [ p ] for p in S )",
]
FUZZED = {
    "sets": {"S": ["a", "b", "c"]},
    "tables": {"d": {"csv": "k,w\na,1\nb,2\nb,3"}},
    "variables": {"x": [0, 9], "y": [0, 9], "v": {"over": "S"}, "k": {"type": "binary"}},
    "parameters": {"a": [1, 2, 3], "n": 3, "M": [[1, 2, 3], [4, 5, 6], [7, 8, 0]]},
}
ARGUMENTS = [
    "x",
    "v",
    "a",
    "M",
    "S",
    "d.k",
    "0",
    "-1",
    "2",
    "None",
    "inf",
    "v[:0]",
    "[v, a]",
    "'b'",
]
INDEXED = ["i", "v[:i]", "M[i]", "axis=i"]


def fuzzed(rng):
    if rng.random() < 0.3:
        arguments = rng.choices(ARGUMENTS + INDEXED, k=rng.randrange(5))
        return f"{rng.choice(sorted(CALLABLE))}({', '.join(arguments)}) for i in range(2)"
    words = rng.choice(SEEDS).split()
    for _ in range(rng.randrange(4)):
        place = rng.randrange(len(words) + 1)
        words[place : place + rng.randrange(3)] = rng.choices(PIECES, k=rng.randrange(3))
    return rng.choice([" ", " ", " ", ""]).join(words)


def in_some_role(rng, text):
    definitions = {rng.choice(["s", "s[i]", "s[i]"]): text}
    roles = [{"minimize": text}, {"constraints": [text]}, {"fit": text}]
    return FUZZED | rng.choice([*roles, *[{"minimize": "x", "definitions": definitions}] * 3])


@pytest.mark.slow
def test_fuzzed_formulas_are_evaluated_or_refused():
    rng, accepted = random.Random(1), 0
    for _ in range(2500):
        document = in_some_role(rng, fuzzed(rng))
        try:
            accepted += bool(cpso.evaluate(document, {"x": X, "y": Y, "v": [1, 2, 3], "k": 1}))
        except InvalidProblem as error:
            assert error.faults
            assert all(fault.detail and fault.model_dump_json() for fault in error.faults)
    assert 150 < accepted < 2000
