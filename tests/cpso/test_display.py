"""A result in `print`, and in a notebook."""

from xml.etree import ElementTree

import pytest

import cpso
from cpso.schema.studies import Study, StudyRow

MARKUP = "<img src=x onerror=alert(1)>&\x1b[2J"
PROBLEM = {
    "sets": {"goods": [MARKUP, "doors"]},
    "variables": {
        "make": {"over": ["goods"], "lower": 0, "upper": 4},
        "spare": {"shape": [100], "lower": 1, "upper": 2},
    },
    "definitions": {"total": "sum(make)"},
    "maximize": "[3, 5] @ make - sum(spare)",
    "constraints": [{"name": MARKUP, "expression": "total < 6"}],
    "settings": {"seed": 1},
}


@pytest.fixture(scope="module")
def result():
    return cpso.solve(PROBLEM)


def tables(shown):
    """Each as its rows of text. Parsing fails if any markup has come through."""
    page = ElementTree.fromstring(shown._repr_html_())
    assert page.find(".//img") is None
    return [[[c.text for c in row] for row in table.iter("tr")] for table in page.iter("table")]


def test_print_is_short_and_safe_for_a_terminal(result):
    lines = str(result).splitlines()
    assert lines[0] == "Proved optimal, objective -74"
    assert "  spare = [1, 1, 1, 1, 1, 1, ... 100 in all]" in lines
    assert lines[-1].startswith("Warning: '<' is read as")
    assert (len(lines), "\x1b" in str(result)) == (5, False)


def test_a_notebook_shows_tables_with_text_as_text(result):
    variables, definitions, constraints = tables(result)
    shown = MARKUP.replace("\x1b", "\\x1b")
    assert [row[:2] for row in variables[:2]] == [["Variable", "Value"], [f"make[{shown}]", "2"]]
    assert "and 72 more" in result._repr_html_()
    assert definitions == [["Definition", "Value"], ["total", "6"]]
    assert constraints[1][:2] == [shown, "total < 6"]


def test_a_fit_is_headed_by_r_squared_and_not_by_a_gap():
    fit = cpso.solve(
        {
            "parameters": {"t": [0, 1, 2, 3], "y": [10.1, 6.2, 3.6, 2.3]},
            "variables": {"a": [None, None], "b": [None, None]},
            "fit": "y ~ a*exp(-b*t)",
            "settings": {"seed": 1, "generations": 5, "prove": False},
        }
    )
    heading, _, a, _ = str(fit).splitlines()
    assert ("R-squared 0.999" in heading, "gap" in heading, "+/-" in a) == (True, False, True)
    assert tables(fit)[0][0][:3] == ["Variable", "Value", "Standard error"]


def test_an_evaluation_is_shown_too():
    point = cpso.evaluate(PROBLEM, {"make": [4, 4], "spare": [1] * 100})
    assert str(point).startswith("Not feasible, objective -68\n")
    assert tables(point)[-1][1][2:] == ["8", "6", "violated"]


def test_a_study_shows_the_variables_beside_what_was_varied():
    rows = [
        StudyRow.model_construct(
            parameters={MARKUP: cap}, settings={}, verdict=verdict, best=best, x=x
        )
        for cap, verdict, best, x in [
            (1, "infeasible", None, None),
            (2, "optimal", 7.5, {"v": [1, 2.5]}),
        ]
    ]
    study = Study.model_construct(name=None, runs=1, finished_jobs=2, total_jobs=2, rows=rows)
    (table,) = tables(study)
    assert table[0][1:] == ["Verdict", "Best", "v[0]", "v[1]"]
    assert table[1:] == [["1", "infeasible", None, None, None], ["2", "optimal", "7.5", "1", "2.5"]]
