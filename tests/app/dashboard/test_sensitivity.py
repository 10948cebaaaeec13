"""The sensitivity report, on a job's page and in its export."""

import csv
import json
import subprocess

import pytest
from playwright.sync_api import expect

from benchmarks.deployment import CPSO, environment

# The optimum makes 2 doors and 6 windows. Gates earn 4 less than the hours that they would use.
WORKSHOP = {
    "sets": {"products": ["door", "window", "gate"]},
    "variables": {"make": {"over": ["products"], "lower": 0}},
    "maximize": "3*make['door'] + 5*make['window'] + make['gate']",
    "constraints": [
        {"name": "frames", "expression": "make['door'] <= 4"},
        {"name": "glass", "expression": "2*make['window'] <= 12"},
        {"name": "hours", "expression": "3*make['door'] + 2*make['window'] + 5*make['gate'] <= 18"},
    ],
}


def cells_of(page, table, row):
    return page.get_by_role("region", name=table).get_by_role("row", name=row).get_by_role("cell")


def plain(text):
    """A CSV file's cells, with numbers as numbers, and without regard to case."""

    def value(cell):
        try:
            return pytest.approx(float(cell), abs=1e-9)
        except ValueError:
            return cell.lower()

    return [list(map(value, row)) for row in csv.reader(text.splitlines())]


def test_a_linear_programs_report_is_shown_and_exported_as_the_command_line_does(
    page, open_job, export
):
    open_job(WORKSHOP)
    for table, cells in [
        ("variables", ["make[door]", "2", "0", "3", "0.6", "7.5"]),
        ("variables", ["make[gate]", "0", "-4", "1", "−∞", "5"]),
        ("constraints", ["frames", "2", "0", "4", "2", "∞"]),
        ("constraints", ["hours", "18", "1", "18", "12", "24"]),
    ]:
        expect(cells_of(page, f"Sensitivity: {table}", cells[0])).to_have_text(cells)
    printed = subprocess.check_output(
        [CPSO, "solve", "-", "--csv"], input=json.dumps(WORKSHOP), text=True, env=environment({})
    )
    assert plain(export("Download CSV")) == plain(printed)


def test_a_large_models_report_comes_on_request(page, open_job, press, export):
    open_job({"variables": {"x": {"shape": [600], "lower": 1}}, "minimize": "2*sum(x)"})
    expect(page.get_by_role("region", name="Sensitivity")).to_have_count(0)
    assert json.loads(export("Download JSON"))["result"]["reduced_costs"]["x"] == [2] * 600
    press("Show the sensitivity report")
    cells = cells_of(page, "Sensitivity: variables", "x[3]")
    expect(cells).to_have_text(["x[3]", "1", "2", "2", "0", "∞"])


def test_a_nonlinear_problem_has_its_reduced_costs_beside_the_variables(page, open_job):
    open_job({"variables": {"x": [2, 5]}, "minimize": "x^3"})
    expect(cells_of(page, "Variables", "at lower bound")).to_contain_text(["x", "2", "12"])
    expect(page.get_by_role("region", name="Sensitivity")).to_have_count(0)
