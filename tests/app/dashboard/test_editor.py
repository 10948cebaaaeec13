import csv
import json
import re

import pytest
from playwright.sync_api import expect

from benchmarks.deployment import eventually


def test_from_a_typed_problem_through_a_mistake_and_a_cancel_to_the_answer(
    page, editor, press, field
):
    press("Blank problem")
    expect(editor).to_have_text("Add a variable to go on.")
    press("Add variable")
    for i, name in enumerate(["width", "depth"]):
        field("Variable name").nth(i).fill(name)
        field("Lower bound").nth(i).fill("0")
        field("Upper bound").nth(i).fill("5")
    field("Sense").select_option("maximize")
    field("Objective").fill("width*depth")
    field("Constraint").press_sequentially("width + 2*dept <= 4")

    expect(field("Constraint")).to_have_attribute("aria-invalid", "true")
    expect(field("Constraint")).to_have_accessible_description(
        "'dept' is not declared. Did you mean 'depth'?"
    )
    expect(page.locator("mark")).to_have_text("dept")
    press("Solve")
    expect(field("Constraint")).to_be_focused()
    field("Constraint").fill("width + 2*depth <= 4")
    expect(editor).to_contain_text("Ready: 2 variables, 1 constraint.")
    expect(page.locator("mark, .fault")).to_have_count(0)

    field("Method").select_option("cpso")
    page.get_by_text("More settings").click()
    field("Generations").fill("1000000000")
    field("Seed").fill("1")
    page.keyboard.press("Control+Enter")
    answer = page.get_by_role("region", name="Answer")
    expect(answer).to_contain_text("the highest objective so far")
    expect(answer).to_contain_text(re.compile(r"Time.* of 1 min.*Gap"))
    generations = answer.locator("dd").nth(1)
    expect(generations).not_to_have_text(generations.inner_text())
    expect(
        page.get_by_role("img", name="Objective by generation").locator("canvas")
    ).to_be_visible()

    eventually(lambda: abs(float(answer.locator(".headline").inner_text()) - 2) < 0.05)
    press("Cancel")
    expect(answer).to_contain_text("The search was cancelled.")
    assert float(answer.locator(".headline").inner_text()) == pytest.approx(2, abs=0.05)
    expect(page.get_by_role("region", name="Variables", exact=True)).to_contain_text("depth")
    expect(page.get_by_role("region", name="Constraints", exact=True)).to_contain_text(
        "width + 2*depth <= 4"
    )


def test_faults_show_on_their_own_rows_despite_blank_and_clashing_ones(editor, press, field):
    field("Constraint").first.fill("")
    field("Constraint name").first.fill("")
    field("Constraint").last.fill("r <=")
    expect(field("Constraint").last).to_have_attribute("aria-invalid", "true")
    expect(field("Constraint").first).not_to_have_attribute("aria-invalid", "true")
    field("Upper bound").last.fill("1,5")
    expect(field("Upper bound").last).to_have_attribute("aria-invalid", "true")
    field("Variable name").last.fill("r")
    expect(field("Variable name").last).to_have_accessible_description(
        "An earlier row has this name. Give each its own."
    )
    press("JSON")
    expect(editor).to_contain_text("Two rows have the same name")


def test_every_example_passes_through_the_form_unchanged(service, editor, press, field):
    for example in service.http.get("/v1/examples").json():
        press(example["title"])
        field("Problem name").fill("retyped")  # after an edit, the JSON is written from the form
        press("JSON")
        assert json.loads(field("Problem as JSON").input_value()) == example["problem"] | {
            "name": "retyped"
        }
        press("Form")


DATA = {"csv": "name;t;y\na;0;1,5\nb;1;\nc;2;3,5\n", "key": "name", "skip_incomplete": True}
LIMITS = {"Lyon": 1, "São Paulo": None, "007": 2}
NEW_FORMS = [
    {
        "sets": {"plants": ["Lyon", "São Paulo", "007"], "odd": ["a, b", "7", 8], "years": [2027]},
        "variables": {
            "x": {"over": ["plants", 2], "lower": 0, "upper": LIMITS, "step": 0.25},
            "mix": {"over": ["odd"], "type": "integer", "lower": 0, "upper": 3},
        },
        "parameters": {"cap": {"a, b": 1, "7": 2, "8": 3}},
        "definitions": {"s[t]": "where(t == 0, 1, s[t-1]) + x['Lyon', t] for t in range(2)"},
        "constraints": ["s[1] >= 2", "mix <= cap"],
        "settings": {"gap": 0.01, "absolute_gap": 0.5, "prove": False},
    },
    {
        "tables": {"d": DATA | {"decimal": ","}, "r": {"rows": [{"w": 1}, {"w": 2}]}},
        "variables": {"a": [None, None]},
        "fit": {"formula": "d.y ~ a*d.t + e*np.pi", "sigma": [1, 2], "loss": "absolute"},
        "settings": {"prove": True},
    },
    {
        "variables": {"x": [0, 1]},
        "objectives": [{"name": "gain", "maximize": "x"}, {"minimize": "x^2"}],
        "settings": {"points": 5},
    },
]


@pytest.mark.parametrize("problem", NEW_FORMS)
def test_no_field_is_lost_between_the_views(editor, press, field, problem):
    press("JSON")
    field("Problem as JSON").fill(json.dumps(problem))
    press("Form")
    field("Problem name").fill("retyped")
    expect(editor).to_contain_text("Ready")
    press("JSON")
    assert json.loads(field("Problem as JSON").input_value()) == problem | {"name": "retyped"}


def test_sets_are_typed_as_lists_and_their_faults_show_in_place(page, editor, press, field):
    press("Blank problem")
    press("Add set")
    field("Set name").fill("boxes")
    field("Labels").fill("2027, 2026")
    field("Variable name").fill("x")
    field("Upper bound").fill("[1, 2]")
    field("Shape or sets").fill("boxen")
    field("Sense").select_option("maximize")
    field("Objective").fill("sum(x)")
    expect(field("Shape or sets")).to_have_attribute("aria-invalid", "true")
    field("Shape or sets").fill("boxes")
    press("Solve")
    rows = page.get_by_role("region", name="Variables", exact=True).locator("tbody tr")
    expect(rows).to_have_text(["x[2027]1−∞1", "x[2026]2−∞2"])


def test_a_draft_that_the_first_release_saved_still_opens(page, editor, field):
    row = dict.fromkeys(["values", "shape", "start"], "") | {"name": "q", "type": "continuous"}
    form = {"name": "old", "sense": "minimize", "objective": "q", "settings": {"seed": "3"}}
    form |= {"variables": [row | {"lower": "0", "upper": "1"}]}
    form |= {"parameters": [], "definitions": [], "constraints": []}
    draft = {"view": "form", "form": form, "json": None, "study": {"runs": "1", "axes": []}}
    page.evaluate("saved => sessionStorage['cpso.editor.1'] = saved", json.dumps({"draft": draft}))
    page.reload()
    expect(field("Problem name")).to_have_value("old")
    expect(editor).to_contain_text("Ready: 1 variable")


@pytest.mark.parametrize(
    ("text", "marked"),
    [
        ('{"variables": {"x": [0, 1]},\n "minimize": "\\u0078 + oops"}', "oops"),
        ('{"variables": {"x": [0, 1]},\n "minimize": "x", "setings": {}}', "setings"),
        ('{"variables": {"x": [0, 1]},\n "minimize": x}', "x"),
    ],
)
def test_a_fault_in_json_is_marked_at_its_place(page, editor, press, field, text, marked):
    press("JSON")
    field("Problem as JSON").fill(text)
    expect(page.locator("mark")).to_have_text(marked)
    expect(page.locator(".fault")).to_contain_text("Line 2: ")


def test_a_draft_survives_reloads_view_switches_and_examples(page, editor, press, field):
    field("Objective").fill("r + (")
    page.reload()
    expect(field("Objective")).to_have_value("r + (")
    press("Eggholder")
    press("Portfolio")
    press("Bring back my earlier draft")
    expect(field("Objective")).to_have_value("r + (")

    press("JSON")
    for text in ('{"minimize": ', '{"name": "a", "name": "b"}', '{"notes": "keep me"}'):
        field("Problem as JSON").fill(text)
        expect(editor).to_contain_text("to fix")
        press("Form")
        expect(editor).to_contain_text("Go on editing it here.")
        page.reload()
        expect(field("Problem as JSON")).to_have_value(text)


def test_a_study_runs_from_the_editor(page, editor, press, field, export):
    page.get_by_role("link", name="Studies").click()
    page.get_by_role("link", name="New study").click()
    field("Runs").fill("2")
    press("Add variation")
    expect(field("What to vary")).to_have_value("parameters/volume")
    field("Values to try").fill("330, lots")
    press("Run study")
    expect(field("Values to try")).to_have_attribute("aria-invalid", "true")
    field("Values to try").fill("330, 500")
    expect(page.get_by_text("2 combinations × 2 runs = 4 jobs")).to_be_visible()
    press("Run study")

    results = page.get_by_role("region", name="Results")
    expect(results).to_contain_text("4 of 4 runs finished")
    expect(results.get_by_role("row").nth(1)).to_contain_text("268.42")
    expect(results.get_by_role("row").nth(2)).to_contain_text("371.45")
    expect(results.get_by_role("row").nth(2)).to_contain_text("Proved optimal")
    expect(results.get_by_role("columnheader")).to_contain_text(["volume", "Best", "r", "h"])
    for name in ("Best objective", "r", "h"):
        chart = page.get_by_role("img", name=f"{name} against volume", exact=True)
        expect(chart.locator("canvas")).to_be_visible()
    expect(page.get_by_role("img", name="by generation")).to_have_count(0)
    _, row = csv.DictReader(export("Download CSV").splitlines())
    figures = [float(row[name]) for name in ("volume", "feasible_runs", "best", "r", "h")]
    assert figures == pytest.approx([500, 2, 371.454, 3.3, 14.6148], rel=1e-4)

    page.set_viewport_size({"width": 360, "height": 740})
    assert results.locator(".scroller").evaluate("box => box.scrollWidth <= box.clientWidth")
    page.get_by_role("link", name="Best run").last.click()
    expect(page.get_by_role("region", name="Answer")).to_contain_text("371.45")


def test_a_study_of_a_setting_and_an_array_has_curves_and_a_chart_by_category(page, service):
    request = {
        "variables": {"x": {"shape": [8], "lower": 0, "upper": 1}},
        "parameters": {"aim": [0.2, 0.4]},
        "minimize": "sum((x - sum(aim))^2)",
        "settings": {"method": "cpso", "generations": 5},
        "vary": {"parameters": {"aim": [[0, 0.1], [0.5, 0.2]]}, "settings": {"population": [4, 8]}},
    }
    study = service.http.post("/v1/studies?wait=60", json=request).raise_for_status().json()
    page.goto(f"/#/studies/{study['id']}")
    what_if = page.get_by_role("region", name="What if")
    expect(what_if.get_by_role("listitem")).to_have_text(["population 4", "population 8"])
    what_if.get_by_role("button", name="Next").click()
    expect(what_if.get_by_role("img")).to_have_count(1 + 2)
    curves = page.get_by_role("img", name="by generation").locator("canvas")
    expect(curves).to_be_visible()
    for switch in page.get_by_role("checkbox", name="population").all():
        switch.uncheck()
    expect(curves).to_have_count(0)
