"""Jobs with outputs, whose points the user's own program evaluates."""

import csv
import json
import re
import shlex
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from benchmarks.deployment import CPSO, environment

# Reads its point from the arguments that the page's command passes.
SIMULATOR = """
import sys
_, _, span, _, ribs = sys.argv
print((float(span) - 5) ** 2 + int(ribs))
"""
CRASH = "=1+1 <img src=x onerror=alert(1)> the mesh\n" + "is too coarse " * 20 + "at node 7"


def test_a_job_with_outputs_goes_from_the_editor_through_its_evaluators_to_the_export(
    page, service, editor, press, field, export, tmp_path
):
    press("Blank problem")
    press("Add variable")
    for i, (name, lower, upper) in enumerate([("span", "2", "12"), ("ribs", "3", "20")]):
        field("Variable name").nth(i).fill(name)
        field("Lower bound").nth(i).fill(lower)
        field("Upper bound").nth(i).fill(upper)
    field("Type").last.select_option("integer")
    press("Add output")
    field("Output name").fill("drag")
    field("Most trials").fill("8")
    field("Objective").fill("drag + 0.5*ribs")
    expect(editor).to_contain_text("Ready: 2 variables")
    press("Solve")

    answer = page.get_by_role("region", name="Answer")
    expect(answer.locator(".headline")).to_have_text("Waiting for evaluators")
    path = f"/v1/jobs/{page.url.rpartition('/')[2]}"
    (first,) = service.http.post(f"{path}/trials?wait=30").json()["trials"]
    trials = page.get_by_role("region", name="Trials")
    expect(trials.get_by_role("row")).to_contain_text(["Trial", "Running"])
    expect(answer).to_contain_text("Trials ended0 of 8Running1")

    service.http.put(f"{path}/trials/{first['id']}", json={"error": CRASH}).raise_for_status()
    expect(trials).to_contain_text(re.compile("Failed.*<img src=x.*at node 7", re.DOTALL))
    press("Show all")
    expect(page.get_by_role("dialog").locator("pre")).to_have_text(CRASH)
    expect(page.locator("main img, dialog img")).to_have_count(0)
    press("Close")

    simulator = tmp_path / "simulate"
    simulator.write_text(f"#!{sys.executable} -S\n{SIMULATOR}")
    simulator.chmod(0o755)
    program, *arguments = shlex.split(page.locator(".command").inner_text())
    assert program == "cpso"
    subprocess.run([CPSO, *arguments], cwd=tmp_path, env=environment({}), timeout=90, check=True)

    expect(answer).to_contain_text("Trials ended8 of 8Done7Failed1")
    expect(page.get_by_role("region", name="Start an evaluator")).to_be_hidden()
    expect(trials.get_by_role("row")).to_have_count(1 + 8)
    for chart in ("Best so far", "Objective against span", "Objective against ribs"):
        expect(page.get_by_role("img", name=chart).locator("canvas")).to_be_visible()
    failed, *done = csv.DictReader(export("Download trials as CSV").splitlines(keepends=True))
    assert (failed["error"], failed["drag"]) == (f"'{CRASH}", "")
    assert float(failed["span"]) == first["x"]["span"]
    assert len(done) == 7
    for row in done:
        span, ribs, drag = (float(row[name]) for name in ("span", "ribs", "drag"))
        assert drag == pytest.approx((span - 5) ** 2 + ribs)
        assert float(row["objective"]) == pytest.approx(drag + 0.5 * ribs)
    best = min(done, key=lambda row: float(row["objective"]))
    assert float(answer.locator(".headline").inner_text()) == pytest.approx(
        float(best["objective"])
    )
    rows = {row["kind"]: row for row in csv.DictReader(export("Download CSV").splitlines())}
    assert rows["output"]["value"] == best["drag"]

    press("Edit and solve again")
    expect(page.get_by_text("The search builds on 8 earlier results.")).to_be_visible()
    expect(editor).to_contain_text("Ready")


def test_outputs_and_known_results_pass_through_the_form_and_can_be_left_out(editor, press, field):
    problem = {
        "sets": {"parts": ["hub", "rim"]},
        "variables": {"x": [0, 1]},
        "outputs": {"drag": {}, "load": {"shape": [2]}, "wear": {"over": ["parts"]}},
        "minimize": "drag + sum(load) + sum(wear)",
        "settings": {"evaluations": 20},
    }
    known = {"known": [{"x": {"x": 0.5}, "error": "no mesh"}]}
    press("JSON")
    field("Problem as JSON").fill(json.dumps(problem | known))
    press("Form")
    field("Output's shape or sets").last.fill("pars")
    expect(field("Output's shape or sets").last).to_have_attribute("aria-invalid", "true")
    field("Output's shape or sets").last.fill("parts")
    press("JSON")
    assert json.loads(field("Problem as JSON").input_value()) == problem | known
    press("Form")
    press("Leave them out")
    press("JSON")
    assert json.loads(field("Problem as JSON").input_value()) == problem


def test_the_best_so_far_passes_over_failed_and_infeasible_trials(page, editor):
    outcomes = [(None, False), (3, True), (9, False), (2, True), (5, True), (4, True)]
    trials = [
        {"order": order, "objective": objective, "feasible": feasible}
        for order, (objective, feasible) in enumerate(outcomes, 1)
    ]
    script = "async (t) => (await import('/static/trials/charts.js')).bestSoFar(t, 'maximize')"
    staircase = {"xs": [2, 5, 5, 6], "ys": [3, 3, 5, 5], "best": trials[4]}
    assert page.evaluate(script, trials) == staircase
