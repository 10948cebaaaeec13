import csv
import json
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from benchmarks.deployment import eventually

FENCE = {
    "variables": {"x": [0, 5], "y": [0, None]},
    "maximize": "x*y",
    "constraints": [{"name": "length", "expression": "x + 2y <= 4"}],
    "settings": {"seed": 1},
}
QUICK = {"method": "cpso", "generations": 30, "seed": 1}


def test_the_answer_has_slack_and_shadow_price_and_starts_the_next_solve(
    page, open_job, press, field
):
    job = open_job(FENCE)
    answer = page.get_by_role("region", name="Answer")
    expect(answer).to_contain_text("Proved optimal: the highest objective2")
    expect(answer).to_contain_text(re.compile(r"Bound2.*Gap.*%Proof\w"))
    expect(page.get_by_role("img", name="The swarm over")).to_be_visible()
    constraints = page.get_by_role("region", name="Constraints", exact=True)
    expect(constraints.get_by_role("cell")).to_contain_text(["lengthx + 2y", "Active", "0", "1"])
    expect(constraints).to_contain_text("the rate at which the optimum changes")
    assert constraints.bounding_box()["y"] < page.locator(".stage").bounding_box()["y"]
    press("Edit and solve again")
    assert float(field("Start").first.input_value()) == job["result"]["x"]["x"]
    field("Constraint").fill("x + 2y <= 8")
    press("Solve")
    expect(answer).to_contain_text("the highest objective8")


def test_an_infeasible_answer_is_unmistakable(page, open_job):
    open_job(FENCE | {"name": "too long", "constraints": ["x >= 6"], "settings": QUICK})
    expect(page.locator(".headline")).to_have_text("No feasible point found")
    expect(page.get_by_role("cell", name="Violated")).to_be_visible()
    expect(page.get_by_role("img", name="Constraint violation by generation")).to_be_visible()
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("row", name="too long")).to_contain_text("None found")


def test_a_proved_conflict_names_its_constraints_and_bounds(page, open_job):
    constraints = [{"name": "long", "expression": "x - y >= 6"}]
    open_job(FENCE | {"name": "never", "constraints": constraints})
    expect(page.locator(".lead")).to_contain_text("Proved infeasible")
    expect(page.locator(".conflict code")).to_have_text(["long", "x <= 5", "y >= 0"])
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("row", name="never")).to_contain_text("Proved infeasible")


def test_the_map_hatches_a_region_that_meets_the_inequalities_but_not_the_equality(page, open_job):
    colours_in_the_middle = """(canvas) => {
        const { data } = canvas.getContext("2d")
            .getImageData(canvas.width / 2, canvas.height / 2 - 30, 20, 20);
        return new Set(new Uint32Array(data.buffer)).size;
    }"""

    def is_hatched():
        return page.locator(".stage canvas").first.evaluate(colours_in_the_middle) > 1

    disc = {"variables": {"a": [-2, 2], "b": [-2, 2]}, "minimize": "0*a*b", "settings": QUICK}
    for equalities in ([], ["a + b == 3"]):
        open_job(disc | {"constraints": ["a^2 + b^2 <= 1", *equalities]})
        expect(page.get_by_role("region", name="Search")).to_contain_text("Infeasible")
        eventually(lambda wanted=bool(equalities): is_hatched() == wanted)


def test_without_an_objective_none_is_shown_but_a_warning_about_the_answer_is(page, open_job):
    open_job({"variables": {"x": [0, 1]}, "constraints": ["1e-9*x >= 2e-9"], "settings": QUICK})
    expect(page.locator(".headline")).to_have_text("All constraints are met")
    expect(page.locator(".answer .warning")).to_contain_text("met only because")


def test_a_bound_far_off_is_left_out_and_a_nearer_one_makes_the_scale_logarithmic(page, editor):
    entries = [(101, None), (100.5, -1e25), (100, 20), (100, 99)]
    reach = page.evaluate(
        "async (e) => (await import('/static/job/progress.js')).boundsInReach(e, 100)",
        [{"objective": objective, "bound": bound} for objective, bound in entries],
    )
    assert reach == {"bounds": [None, None, 20, 99], "flattens": True}


def test_labels_make_a_matrix_and_stay_text_and_a_long_vector_is_a_plot(page, open_job, export):
    plants, markets = ["<b>Lyon</b>", "=1+1"], ["@north", "<img src=x>"]
    open_job(
        {
            "sets": {"plants": plants, "markets": markets},
            "variables": {
                "ship": {"over": ["plants", "markets"], "lower": {plants[1]: 2, plants[0]: 1}},
                "level": {"shape": [30], "lower": 0},
            },
            "definitions": {"total": "sum(ship)"},
            "minimize": "total + sum(level)",
            "constraints": [{"name": "cap", "expression": "sum(ship[p, :]) <= 9 for p in plants"}],
        }
    )
    matrix = page.get_by_role("region", name="ship")
    expect(matrix.locator("th")).to_have_text(["", *markets])
    expect(matrix.locator("td")).to_have_text([plants[0], "1", "1", plants[1], "2", "2"])
    expect(page.get_by_role("img", name="level").locator("canvas")).to_be_visible()
    expect(page.get_by_role("region", name="Definitions")).to_contain_text("total6")
    expect(page.locator(".constraint-name")).to_contain_text(["cap[<b>Lyon</b>]", "cap[=1+1]"])
    expect(page.locator(".constraint-name code")).to_have_count(1)
    expect(page.locator("main img, main b")).to_have_count(0)
    rows = {row["name"]: row for row in csv.DictReader(export("Download CSV").splitlines())}
    assert (rows["ship[=1+1,@north]"]["lower"], rows["total"]["value"]) == ("2", "6")


@pytest.mark.parametrize("count", [2, 3])
def test_a_point_is_picked_from_a_front(page, open_job, export, count):
    goals = [{"name": "=<b>gain", "maximize": "x"}, {"name": "cost", "minimize": "x^2 + y"}]
    job = open_job(
        {
            "name": f"front of {count}",
            "variables": {"x": [0, 2], "y": [0, 1]},
            "objectives": [*goals, {"maximize": "y"}][:count],
            "constraints": [{"name": "most", "expression": "x <= 1.5"}],
            "settings": {"points": 7, "seed": 1},
        }
    )
    front, view = job["result"]["front"], page.get_by_role("region", name="Front")
    expect(page.locator(".headline")).to_have_text(f"{len(front)} points on the front")
    expect(view.locator("canvas")).to_have_count({2: 1, 3: 3}[count])
    expect(view).to_contain_text("a balanced one")
    x = page.get_by_role("region", name="Variables", exact=True).locator("strong").first
    constraints = page.get_by_role("region", name="Constraints", exact=True)

    plot = view.locator(".u-over").first
    plot.click(position={"x": plot.bounding_box()["width"] - 2, "y": 2})
    expect(x).to_have_text("1.5")
    expect(constraints).to_contain_text("Active")
    view.get_by_role("slider").press("Home")
    expect(constraints).to_contain_text("Has room")
    assert float(x.inner_text()) == pytest.approx(front[0]["x"]["x"], abs=1e-6)

    expect(page.locator("main b")).to_have_count(0)
    names, *rows = csv.reader(export("Download CSV").splitlines())
    assert names == [*["'=<b>gain", "cost", "f3"][:count], "x", "y"]
    assert [list(map(float, row)) for row in rows] == [
        [*point["objectives"], *point["x"].values()] for point in front
    ]
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("row", name=f"front of {count}")).to_contain_text(f"{count} objectives")


def test_the_swarm_replays_by_keyboard(page, open_job, press):
    open_job(FENCE | {"settings": QUICK})
    slider = page.get_by_role("slider")
    expect(slider).to_have_attribute("aria-valuetext", "Generation 30")
    overlay = page.locator(".stage canvas").last
    at_the_end = overlay.evaluate("canvas => canvas.toDataURL()")
    slider.press("Home")
    expect(slider).to_have_attribute("aria-valuetext", "Generation 1")
    eventually(lambda: overlay.evaluate("canvas => canvas.toDataURL()") != at_the_end)
    slider.press("End")
    slider.press("ArrowLeft")
    press("Play")
    expect(slider).to_have_attribute("aria-valuetext", "Generation 30")


def test_a_users_text_stays_text_in_pages_spreadsheets_and_code(
    page, service, open_job, export, tmp_path
):
    name = "<img src=x onerror=alert(1)> '\" $(echo a) `echo b` \\ \x1b θ\nJSON\n"
    constraints = [{"name": '=SUM(1,2)&"<b>"', "expression": "-x >= -4"}]
    problem = FENCE | {"name": name, "maximize": "=x - y", "constraints": constraints}
    job = open_job(problem | {"settings": QUICK})
    expect(page.get_by_role("heading", level=1)).to_contain_text("<img src=x onerror=alert(1)>")
    expect(page.locator("main img, main b")).to_have_count(0)

    objective, x, _, constraint = csv.DictReader(export("Download CSV").splitlines(keepends=True))
    assert (objective["name"], objective["expression"]) == (name, "'=x - y")
    assert (constraint["name"], constraint["expression"]) == ('\'=SUM(1,2)&"<b>"', "'-x >= -4")
    assert float(x["value"]) == job["result"]["x"]["x"]
    assert json.loads(export("Download JSON"))["result"] == job["result"]

    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True, timeout=60)

    again = json.loads(run("sh", "-c", export("Copy as curl")))
    assert (again["name"], again["result"]["x"]) == (name, job["result"]["x"])
    assert str(job["result"]["x"]) in run(sys.executable, "-c", export("Copy as Python"))
    assert service.http.get("/v1/jobs?limit=1").json()["jobs"][0]["name"] == name

    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("link", name="<img src=x")).to_have_count(3)
    expect(page.locator("main img")).to_have_count(0)


def test_a_large_job_is_paged_and_its_csv_is_whole(page, open_job, press, export):
    open_job(
        {
            "variables": {"x": {"shape": [110, 100], "lower": 0, "upper": 1}},
            "minimize": "sum(x)",
            "constraints": ["x[i,j] <= 2 for i in range(6) for j in range(100)"],
            "settings": QUICK | {"generations": 2, "population": 4},
        }
    )
    variables = page.get_by_role("region", name="Variables", exact=True)
    variables.get_by_role("button", name="Next").click()
    expect(variables).to_contain_text("11–20 of 11,000")
    variables.get_by_role("searchbox").fill("x[109, 99]")
    expect(variables.get_by_role("row")).to_have_count(2)
    assert len(export("Download CSV").splitlines()) == 2 + 11_000 + 600
    constraints = page.get_by_role("region", name="Constraints", exact=True)
    expect(constraints).to_contain_text("1–10 of 500")
    press("List them all")
    expect(constraints).to_contain_text("1–10 of 600")
    press("Edit and solve again")
    expect(page.locator(".verdict")).to_contain_text("Ready: 11,000 variables, 600 constraints.")


def test_no_page_is_wider_than_a_phone_and_the_theme_is_remembered(page, open_job, visit, press):
    page.set_viewport_size({"width": 360, "height": 740})
    job = open_job(FENCE | {"name": "w" * 200, "settings": QUICK})
    for route in (f"jobs/{job['id']}", "jobs", "studies", "?study"):
        visit(route)
        expect(page.locator(".card:not(:empty)").first).to_be_visible()
        eventually(lambda: page.evaluate("document.documentElement.scrollWidth") == 360)
        for table in page.locator(".scroller").all():
            assert table.evaluate("box => box.scrollWidth <= box.clientWidth")
    press("Switch between light and dark")
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_a_deleted_job_is_gone(page, open_job, expected_refusals):
    expected_refusals.add("status of 404")
    job = open_job(FENCE | {"settings": QUICK})
    page.get_by_role("button", name="Delete").click()
    page.get_by_role("dialog").get_by_role("button", name="Delete").click()
    expect(page).to_have_url(re.compile("#/jobs$"))
    page.goto(f"/#/jobs/{job['id']}")
    expect(page.get_by_role("heading", level=1)).to_have_text("This page cannot be shown")


def test_an_optimum_proved_at_zero_shows_no_percentage_and_a_missing_proof_is_explained(
    page, open_job
):
    answer = page.get_by_role("region", name="Answer")
    open_job({"variables": {"x": [-1, 2]}, "minimize": "(x^2 - 2)^2"})
    expect(answer).to_contain_text("Proved optimal")
    expect(answer).not_to_contain_text("100%")
    job = open_job(FENCE | {"settings": {"prove": False}})
    expect(answer).to_contain_text(job["result"]["message"])
