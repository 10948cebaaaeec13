"""What an .nl file means, by the values of the document that it becomes."""

import math
import random

import pytest

import cpso
from benchmarks.nl import reading
from benchmarks.nl.collection import Reference, disagreement, named
from benchmarks.nl.writer import FORMS, Sum, nl_file
from cpso.formats.nl import translation
from cpso.formats.nl.translation import translate

FREE = (None, None)
OPERATORS = {
    "o1 v0 o1 o16 v1 o54 3 v0 n2 o16 o0 v0 v1": lambda a, b: a - (-b - (a + 2 - (a + b))),
    "o3 v0 o2 v1 o3 v0 n-3": lambda a, b: a / (b * (a / -3)),
    "o16 o5 o16 v0 n2": lambda a, b: -((-a) ** 2),
    "o5 o5 n2 v0 o16 v1": lambda a, b: (2**a) ** -b,
    "o2 n-1 o2 n-1 o0 v0 v1": lambda a, b: a + b,
    "o0 o76 v0 s3 o0 o77 v1 o78 l2 v0": lambda a, b: a**3 + b**2 + 2**a,
    "o4 v0 v1": math.fmod,
    "o55 v0 v1": lambda a, b: math.trunc(a / b),
    "o6 v0 v1": lambda a, b: max(a - b, 0),
    "o0 o57 v0 n1 o57 o2 v0 v1 n0": lambda a, b: round(a, 1) + round(a * b),
    "o0 o58 v0 n1 o58 v1 n0": lambda a, b: math.trunc(10 * a) / 10 + math.trunc(b),
    "o1 o11 3 v0 v1 n1 o12 2 v0 o11 1 v1": lambda a, b: min(a, b, 1) - max(a, b),
    "o0 o13 v0 o2 o14 v1 o15 v0": lambda a, b: math.floor(a) + math.ceil(b) * abs(a),
    "o48 v0 v1": math.atan2,
    "o35 o21 o22 v0 v1 o34 o28 v0 n0 v0 v1": lambda a, b: a if a < b and not a >= 0 else b,
    "o35 o21 o20 o29 v0 n0 o23 v1 n0 o30 v0 v1 n1 n2": lambda a, b: 2 - (a > 0 or b <= 0),
    "o35 o70 3 n1 o29 v0 n0 o71 2 n0 o29 v1 n0 n1 n2": lambda a, b: 2 - (a > 0 and b > 0),
    "o35 o73 o29 v0 n0 o29 v1 n0 n1 n2": lambda a, b: 2 - ((a > 0) == (b > 0)),
    "o35 o72 o29 v0 n0 o29 v1 n0 n1 n1 n2": lambda a, b: 2 - (b > 0 if a > 0 else True),
    "o35 o62 n2 o59 2 o29 v0 n0 o29 v1 n0 n1 n2": lambda a, b: 2 - (min(a, b) > 0),
    "o35 o63 n1 o59 2 o29 v0 n0 o29 v1 n0 n1 n2": lambda a, b: 1 + (min(a, b) > 0),
    "o60 3 o13 v0 n2 o13 v1": lambda a, b: [2, math.floor(b)].count(math.floor(a)),
    # Slopes of -2, 1 and 3, with breakpoints at -1 and 2.
    "o64 3 n-2 n-1 n1 n2 n3 v0": lambda a, b: max(-2 * a - 3, a, 3 * a - 4),
    "o64 2 n4 n1 n2 v1": lambda a, b: min(4 * b, 2 * b + 2),
}
FUNCTIONS = {
    37: math.tanh,
    38: math.tan,
    39: math.sqrt,
    40: math.sinh,
    41: math.sin,
    42: math.log10,
    43: math.log,
    44: math.exp,
    45: math.cosh,
    46: math.cos,
    47: math.atanh,
    49: math.atan,
    50: math.asinh,
    51: math.asin,
    52: math.acosh,
    53: math.acos,
}


@pytest.fixture(params=["written out", "indexed"])
def style(request, monkeypatch):
    """Makes every model count as small, or as large."""
    monkeypatch.setattr(translation, "_SMALL", math.inf if request.param == "written out" else 0)


def values(data, x):
    """The objective, and the slack of each row in the file's order."""
    model = translate(data)
    found = cpso.evaluate(model.document, named(model, x))
    slacks = dict(zip(model.rows, (row.slack for row in found.constraints), strict=True))
    return found.objective, [slacks.get(row) for row in range(model.header.rows)]


@pytest.mark.parametrize("expression", OPERATORS)
def test_operators(expression, style):
    pairs = [(2.37, 0.9), (-1.62, 0.7), (0.44, -2.3), (-2.71, -1.2), (2.11, 2.6)]
    rows = [
        Sum(expression.replace("v1", f"w{2 * k + 1}").replace("v0", f"v{2 * k}").replace("w", "v"))
        for k in range(len(pairs))
    ]
    for row in rows:
        row.lower = 0
    _, slacks = values(nl_file([FREE] * 10, [Sum()], rows), [x for pair in pairs for x in pair])
    assert slacks == pytest.approx([OPERATORS[expression](*pair) for pair in pairs])


@pytest.mark.parametrize("code", FUNCTIONS)
def test_functions(code):
    x = 1.3 if FUNCTIONS[code] is math.acosh else 0.3
    objective, _ = values(nl_file([FREE], [Sum(f"o{code} v0")]), [x])
    assert objective == pytest.approx(FUNCTIONS[code](x))


@pytest.mark.parametrize("form", FORMS)
def test_a_small_model_reads_as_it_was_written(form):
    rows = [
        Sum("o2 v0 v1", {0: 0, 1: 0}, lower=25),
        Sum(linear={0: 1, 1: -1}, lower=-1, upper=2.5),
        Sum(linear={0: 1}),
        Sum("o5 v3 s2", {2: -3}, upper=7),
        Sum(linear={2: 2}, lower=4, upper=4),
    ]
    data = nl_file(
        [(1, 5), (0, None), FREE],
        [Sum("o0 o44 v3 n7", {2: -1}, maximize=True)],
        rows,
        defined=[Sum("o41 v0", {1: 2})],
        starts={1: 3},
        form=form,
    )
    assert translate(data).document == {
        "name": "sample",
        "variables": {
            "x1": {"lower": 1, "upper": 5, "start": 1},
            "x2": {"lower": 0, "start": 3},
            "x3": {"start": 0},
        },
        "definitions": {"d1": "2*x2 + sin(x1)"},
        "maximize": "exp(d1) + 7 - x3",
        "constraints": [
            {"name": "c1", "expression": "x1*x2 >= 25"},
            {"name": "c2", "expression": "-1 <= x1 - x2 <= 2.5"},
            {"name": "c4", "expression": "d1^2 - 3*x3 <= 7"},
            {"name": "c5", "expression": "2*x3 == 4"},
        ],
    }


@pytest.mark.parametrize(
    ("nonlinear", "discrete", "types"),
    [
        ((4, 6, 2), (1, 1, 1, 1, 1), "cicicicbi"),
        ((4, 2, 2), (0, 2, 0, 2, 0), "cciicccii"),
        ((0, 3, 0), (2, 0, 0, 0, 1), "cciccccbb"),
    ],
)
def test_the_position_of_a_variable_tells_its_type(nonlinear, discrete, types):
    data = nl_file([(0, 5)] * 9, [Sum()], nonlinear=nonlinear, discrete=discrete)
    variables = translate(data).document["variables"].values()
    assert "".join(variable.get("type", "c")[0] for variable in variables) == types


def test_with_no_objective_any_feasible_point_will_do(style):
    model = translate(nl_file([(0, 5)], rows=[Sum("o5 v0 n2", lower=4, upper=4)]))
    result = cpso.solve(model.document | {"settings": {"seed": 1}})
    assert (result.objective, model.point(result)) == (0, [pytest.approx(2)])


@pytest.mark.parametrize(("bounds", "integers"), [((3, 2), 0), ((0.2, 0.8), 1)])
def test_bounds_that_leave_no_value_make_a_model_infeasible(bounds, integers):
    model = translate(nl_file([bounds], [Sum("v0")], discrete=(0, 0, integers, 0, 0)))
    result = cpso.solve(model.document | {"settings": {"seed": 1, "generations": 3}})
    assert not result.feasible
    assert model.duals([None]) == []


@pytest.mark.slow
@pytest.mark.parametrize("model", reading.MODELS)
def test_a_large_model_is_short_and_agrees_with_casadi(model, tmp_path):
    file = tmp_path / "large.nl"
    file.write_bytes(nl_file(**model(2500, random.Random(1))))
    translated = translate(file.read_bytes())
    texts = {k: v for k, v in translated.document.items() if k not in ("variables", "parameters")}
    assert len(str(texts)) < 2000
    assert disagreement(translated, Reference(file)) < 1e-12


def test_sums_of_uneven_length_within_sums_and_integers_among_them(style):
    draw = random.Random(1)
    x = [draw.randint(1, 9) for _ in range(12)]
    nests = [
        [draw.sample(range(12), draw.randint(1, 7)) for _ in range(draw.randint(1, 7))]
        for _ in range(30)
    ]

    def listed(code, operands):
        return f"o{code} {len(operands)} {' '.join(operands)}"

    rows = [
        Sum(listed(12, ["o39 " + listed(54, [f"v{k}" for k in ks]) for ks in nest]), lower=0)
        for nest in nests
    ]
    _, slacks = values(nl_file([FREE] * 12, [Sum()], rows, discrete=(0, 0, 4, 0, 0)), x)
    expected = [max(math.sqrt(sum(x[k] for k in ks)) for ks in nest) for nest in nests]
    assert slacks == pytest.approx(expected)


@pytest.mark.parametrize(
    ("before", "after", "step"),
    [
        ("o41 ", "", math.sin),
        ("o5 n0.9 o16 ", "", lambda x: 0.9**-x),
        ("o4 o0 n0.3 ", " n1.7", lambda x: math.fmod(x + 0.3, 1.7)),
        ("o35 o34 o29 ", " n0.5 n1 n0", lambda x: float(x <= 0.5)),
    ],
)
def test_an_expression_of_any_depth_fits_the_limit_on_nesting(before, after, step, style):
    expected = 0.75
    for _ in range(601):
        expected = step(expected)
    objective, _ = values(nl_file([FREE], [Sum(before * 601 + "v0" + after * 601)]), [0.75])
    assert objective == pytest.approx(expected)


def test_names_come_from_beside_the_file_and_stay_text(tmp_path):
    columns = ["flow['Lyon',2]", "flow[Lyon,2]", "exp", "for", "1) + 99*(x", "d1", "θ²", "!"]
    objective = Sum("o44 v8", dict.fromkeys(range(8), 1))
    data = nl_file([FREE] * 8, [objective], [Sum("v2", lower=0)], [Sum("o41 v0")])
    (tmp_path / "model.nl").write_bytes(data)
    (tmp_path / "model.col").write_text("\r\n".join(columns), "utf-8-sig")
    (tmp_path / "model.row").write_text("<b>cap[1, 'a b']</b>\ncost\n")
    document = cpso.read_file(tmp_path / "model.nl")
    names = ["flow_Lyon_2", "flow_Lyon_2_2", "exp_2", "for_2", "x1_99_x", "d1", "θ2", "x"]
    found = cpso.evaluate(document, dict.fromkeys(names, 1))
    assert list(document["variables"]) == names
    assert found.objective == pytest.approx(math.exp(math.sin(1)) + 8)
    assert found.constraints[0].name == "<b>cap[1, 'a b']</b>"

    (tmp_path / "model.col").write_text("from\nanother\nmodel\n")
    with pytest.raises(cpso.InvalidProblem, match=r"model\.col has 3 names"):
        cpso.read_file(tmp_path / "model.nl")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
        lambda text: text.replace("\nv0", "\nv0\t#caf\xe9").encode("latin-1") + b"\n \n",
    ],
)
def test_a_text_file_may_have_been_saved_again(saved):
    data = nl_file([(0, 1)], [Sum("o41 v0", {0: 2})])
    assert translate(saved(data.decode())).document == translate(data).document
