"""Sets, labels, and data keyed by them."""

import pytest

import cpso
from cpso.lowering.checking import check
from cpso.reporting.points import elements

BASE = {
    "sets": {
        "plants": ["Lyon", "São Paulo"],
        "markets": ["north", "far west"],
        "backwards": ["far west", "north"],
        "big": ["São Paulo"],
        "years": [2025, 2026, 2027],
        "ranks": [1, 2, 3],
    },
    "variables": {"ship": {"over": ["plants", "markets"]}, "make": {"over": "years"}},
    "parameters": {
        "cost": {"São Paulo": {"far west": 4, "north": 3}, "Lyon": {"north": 1, "far west": 2}},
        "supply": {"Lyon": 60, "São Paulo": 70},
        "growth": {2027: 3, 2025: 1, 2026: 2},
        "listed": [5, 6, 7],
    },
    "definitions": {"need[m]": "where(m == 'north', 1, 100) for m in backwards"},
    "minimize": "sum(ship) + sum(make)",
}
X = {
    "ship": {"Lyon": {"north": 10, "far west": 20}, "São Paulo": {"north": 30, "far west": 40}},
    "make": {"2025": 1, "2026": 10, "2027": 100},
}


def faults(**fields):
    with pytest.raises(cpso.InvalidProblem) as error:
        check(BASE | fields)
    return {fault.pointer: fault.detail for fault in error.value.faults}


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("sum(cost[p, m]*ship[p][m] for p in plants for m in markets)", 300),
        ("sum(cost*ship) + len(plants)", 302),
        ("ship['Sa\u0303o Paulo', “far west”] + ship[0, -1]", 60),
        ("sum(ship[p, :] @ cost[p] for p in big) + sum(supply[big])", 320),
        ("sum(ship*need) + sum(ship @ need)", 2 * 6040),
        ("sum(supply[p] for p in plants if p != 'Lyon')", 70),
        ("sum(supply[p] for p in plants if p not in big)", 60),
        ("sum(supply[p]*supply[q] for p in plants for q in plants if p < q)", 4200),
        ("sum(ship['Lyon', m] - ship['Lyon', m - 1] for m in markets[1:])", 10),
        ("sum(ship['Lyon', m] for m in ['north'])", 10),
        ("sum(make[t] - make[t-1] for t in years if t > 2025) + make[2026] + make[-1]", 209),
        ("sum((t - 2025)*growth[t]*listed[t] for t in years)", 54),
        ("sum(listed[r - 1]*r for r in ranks) + years[0]", 2063),
        ("sum(make[t] for t in range(2025, 2027))", 11),
    ],
)
def test_value(formula, value):
    assert cpso.evaluate(BASE | {"minimize": formula}, X).objective == value


def test_answers_speak_in_labels():
    constraints = [
        {
            "name": "capacity",
            "expression": "sum(ship[p, m] for m in markets) <= supply[p] for p in plants",
        },
        {"name": "demand", "expression": "ship.sum(axis=0) >= need"},
        "make[t] >= 0 for t in years[1:]",
    ]
    found = cpso.evaluate(BASE | {"constraints": constraints}, X | {"make": [1, 10, 100]})
    assert found.x == X
    assert found.definitions == {"need": {"far west": 100, "north": 1}}
    assert {report.name: report.slack for report in found.constraints} == {
        "capacity[Lyon]": 30,
        "capacity[São Paulo]": 0,
        "demand[far west]": -40,
        "demand[north]": 39,
        "c3[2026]": 10,
        "c3[2027]": 100,
    }
    assert list(elements(found.x["ship"]))[1] == (("Lyon", "far west"), 20)


def test_bounds_and_starts_are_keyed_by_label():
    ship = {
        "over": ["plants", "markets"],
        "upper": {"São Paulo": {"north": None, "far west": 7}, "Lyon": 5},
        "start": {"Lyon": {"far west": 2}},
    }
    model = check(BASE | {"variables": {"ship": ship, "make": {"over": ["years", 2]}}})
    variables = model.variables
    assert variables.domain.upper[:4].tolist() == [5, 5, float("inf"), 7]
    assert variables.start[1] == 2
    assert variables.bound_text(3, upper=True) == "ship[São Paulo,far west] <= 7"
    assert variables.label(5) == "make[2025,1]"
    assert check(model.problem.to_document()).problem == model.problem


@pytest.mark.parametrize(
    ("fields", "pointer", "advice"),
    [
        ({"minimize": "supply['Lyons']"}, "/minimize", "Did you mean 'Lyon'"),
        (
            {"minimize": "sum(ship[m, p] for p in plants for m in markets)"},
            "/minimize",
            "'north' is not in 'plants'",
        ),
        ({"minimize": "sum(ship*supply)"}, "/minimize", "different labels"),
        ({"minimize": "sum(2*p for p in plants)"}, "/minimize", "is a label"),
        ({"minimize": "sum(supply[p + 1] for p in plants)"}, "/minimize", "at p = São Paulo"),
        ({"minimize": "sum(listed[r] for r in ranks)"}, "/minimize", "label or a position"),
        ({"minimize": "sum(listed[p] for p in plants)"}, "/minimize", "no labels"),
        ({"minimize": "make[0]"}, "/minimize", "2025, 2026"),
        (
            {"parameters": {"a": {"Lyon": 1}, "b": {"Lyon": 1, "Graz": 2}}},
            "/parameters/a",
            "lacks 'São Paulo'",
        ),
        ({"parameters": {"b": {"Lyon": 1, "Graz": 2}}}, "/parameters/b", "'Graz' is not in"),
        ({"parameters": {"a": {"mass": 1}}}, "/parameters/a", '"sets"'),
        ({"parameters": {"plants": 1}}, "/parameters/plants", "twice"),
        ({"sets": BASE["sets"] | {"plants": ["a", "a"]}}, "/sets/plants", "twice"),
        ({"sets": {"plants": 3}}, "/sets/plants", "list of labels"),
        ({"variables": {"x": {"over": ["plant"]}}}, "/variables/x/over/0", "'plants'"),
        ({"variables": {"x": {"over": ["big"], "shape": [1]}}}, "/variables/x/shape", "either"),
        ({"variables": {"x": {"lower": {"Lyon": 0}}}}, "/variables/x/lower", '"over"'),
        (
            {"variables": {"x": {"over": "plants", "upper": {"Lyon": 0}}}},
            "/variables/x/upper",
            "lacks",
        ),
    ],
)
def test_refusal(fields, pointer, advice):
    assert advice in faults(**fields)[pointer]


def test_a_label_that_never_matches_is_doubted():
    formula = "sum(make) + sum(ship[p, 0] for p in plants if p != 'Lyons')"
    (warning,) = check(BASE | {"minimize": formula}).warnings
    assert "Did you mean 'Lyon'" in warning.detail


def test_a_point_lacking_a_label_is_refused():
    with pytest.raises(cpso.InvalidProblem, match="lacks '2026'"):
        cpso.evaluate(BASE, X | {"make": {"2025": 1, "2027": 1}})
