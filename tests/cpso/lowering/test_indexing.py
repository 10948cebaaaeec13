"""Arrays, generators and families."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpso
from cpso.evaluation.derivatives import Derivatives
from cpso.lowering.checking import check
from cpso.schema.errors import InvalidProblem

X = [[1, 2, 3], [4, 5, 6]]


def problem(formula, constraints=()):
    return {
        "variables": {"x": {"shape": [2, 3]}},
        "parameters": {"a": [2, 0, 1], "n": 3},
        "minimize": formula,
        "constraints": list(constraints),
    }


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("x[1, 2] + x[0][1]", 8),
        ("sum(x) + prod(x[0]) + max(a) + len(x) + len(x[0])", 34),
        ("sum(x[0, a[i]]*i for i in range(n))", 5),
        ("sum([x[0, (i + 1) % n] * (i // 2) for i in range(n)])", 1),
        ("sum(x[1, j] for j in range(2, -1, -2))", 10),
        ("sum(x[i, j] for i in range(2) for j in range(i, n) if i != j)", 11),
        ("sum(x[0, i] for i in range(n) if i > 0 and a[i - 1] > 0)", 2),
        ("sum(where(i > 0, x[0, i - 1], 10) for i in range(n))", 13),
        ("sum(where(a[i] > 0, x[0, i]*log(a[i]), 0) for i in range(n))", np.log(2)),
        ("sum(prod(x[0, j] for j in range(i)) for i in range(n))", 4),
        ("sum(x[0, 0] for i in range(0)) + sum(1 for i in range(4))", 4),
        ("sum((x[0, i] - sum(x)/6)^2 for i in range(n))", 8.75),
        ("min(max(x[i, j] for i in range(2)) for j in range(n))", 4),
        ("sum(n for n in range(n))", 3),
    ],
)
def test_value(formula, value):
    assert cpso.evaluate(problem(formula), {"x": X}).objective == pytest.approx(value)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("sum(x[0, i + 1] for i in range(n))", "Index 3 is outside 'x' at i = 2"),
        ("x[0, 1 - 2]", "from 0 to 2"),
        ("x[0, 1/2]", "whole number"),
        ("x[0, x[0, 0]]", "cannot depend on a variable"),
        ("x[0]", "sum(…)"),
        ("a[0, 0]", "a[i]"),
        ("sum(a*x.T)", "[3] and [3, 2]"),
        ("min(x[0, i] for i in range(0))", "no terms"),
        ("sum(1 for i in range(n) if x[0, i] > 0)", "where("),
        ("sum(1 for i in range(0, n, 0))", "step"),
        ("sum(x[0, i]/a[i] for i in range(n))", "by zero at i = 1"),
        ("sum(x[0, i]*log(a[i]) for i in range(n))", "infinite at i = 1"),
        ("sum(typo for i in range(0))", "'typo'"),
        ("x[0, i] for i in range(n)", "inside sum"),
        ("sum(v for v in n)", "range(n)"),
    ],
)
def test_refusal(formula, advice):
    with pytest.raises(InvalidProblem) as error:
        check(problem(formula))
    assert advice in error.value.faults[0].detail


def test_family_members_are_named_by_their_indices():
    family = {
        "name": "cap",
        "expression": "2 <= x[i, j] <= 5 for i in range(2) for j in range(i, 2)",
    }
    found = cpso.evaluate(problem("0", [family, "sum(x) == 21"]), {"x": X})
    assert [(c.name, c.slack, c.satisfied, c.active) for c in found.constraints] == [
        ("cap[0,0]", -1, False, False),
        ("cap[0,1]", 0, True, True),
        ("cap[1,1]", 0, True, True),
        ("c2", 0, True, True),
    ]
    assert "cap[0,0]" in found.message


TERMS = ["c[I,J]*x[I,J]", "(x[I,J] - x[0,J])^2", "J + x[I,0]", "c[I,J]", "sin(x[0,0]*I)", "1.5"]
RANGES = ["range(n)", "range(i, n)", "range(min(i, n))", "range(n - 1, -1, -2)"]
FILTERS = ["0 == 0", "i != j", "(i + j) % 2 == 0", "j > 0 or i == 1"]
JOINS = {"sum": "({})", "prod": "({})", "min": "min({})", "max": "max({})"}


@given(
    st.integers(1, 4),
    st.integers(1, 40),
    st.sampled_from(TERMS),
    st.sampled_from(RANGES),
    st.sampled_from(FILTERS),
    st.sampled_from(list(JOINS)),
    st.integers(0, 999),
)
def test_an_indexed_model_equals_its_written_out_form(m, n, term, span, test, function, seed):
    rng = np.random.default_rng(seed)
    c, x = rng.uniform(0.5, 1.5, (2, m, n))

    def written_out(i):
        columns = [j for j in eval(span, {"i": i, "n": n}) if eval(test, {"i": i, "j": j})]
        texts = [term.replace("I", str(i)).replace("J", str(j)) for j in columns]
        texts = [f"({t.replace('[', '_').replace(',', '_').replace(']', '')})" for t in texts]
        separator = {"sum": "+", "prod": "*"}.get(function, ",")
        return JOINS[function].format(
            separator.join(texts) or {"+": "0", "*": "1"}.get(separator, "")
        )

    rows = [written_out(i) for i in range(m)]
    inner = f"{function}({term.replace('I', 'i').replace('J', 'j')} for j in {span} if {test})"
    indexed = {
        "variables": {"x": {"shape": [m, n]}},
        "parameters": {"c": c, "n": n},
        "minimize": f"sum({inner}^2 for i in range({m}))",
        "constraints": [f"{inner} <= i for i in range({m})"],
    }
    if any(row.endswith("()") for row in rows):
        with pytest.raises(InvalidProblem, match="no terms"):
            check(indexed)
        return
    point = {f"x_{i}_{j}": x[i, j] for i, j in np.ndindex(m, n)}
    scalar = {
        "variables": dict.fromkeys(point, (None, None)),
        "parameters": {f"c_{i}_{j}": c[i, j] for i, j in np.ndindex(m, n)},
        "minimize": " + ".join(f"{row}^2" for row in rows),
        "constraints": [f"{row} <= {i}" for i, row in enumerate(rows)],
    }
    ours, plain = cpso.evaluate(indexed, {"x": x}), cpso.evaluate(scalar, point)
    assert ours.objective == pytest.approx(plain.objective)
    assert [c.slack for c in ours.constraints] == pytest.approx(
        [c.slack for c in plain.constraints]
    )
    slopes = [Derivatives(check(document).program) for document in (indexed, scalar)]
    first, second = (d.matrix(d.entries(x.ravel())).toarray() for d in slopes)
    assert first == pytest.approx(second)


def test_a_long_expression_is_not_repeated_for_every_member():
    text = "x[0, i]" + " + 1" * 500 + " <= 999"
    found = cpso.evaluate(
        problem("0", [text + " for i in range(n)", text.replace("i", "0")]), {"x": X}
    )
    assert [len(report.expression) for report in found.constraints] == [301, 301, 301, len(text)]
