"""From a dropped file, or pasted cells, to the answer."""

import csv
import io
import json
import math
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from benchmarks.deployment import eventually
from benchmarks.nl.writer import Sum, nl_file

DECAY = [(t, round(5 * math.exp(-0.4 * t) + 0.02 * (-1) ** t, 4)) for t in range(10)]
DROP = """([bytes, name]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    const event = new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true });
    document.querySelector(".opener").dispatchEvent(event);
}"""
PAINTED_IN = """(chart, name) => {
    const canvas = chart.querySelector("canvas"); // a resize replaces it, so it is looked up here
    const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).trim().slice(1);
    const colour = hex.match(/../g).map((pair) => parseInt(pair, 16));
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const isIt = (i) => colour.every((part, k) => Math.abs(data[i + k] - part) < 8);
    return data.filter((_, i) => i % 4 === 0 && isIt(i)).length;
}"""


@pytest.fixture
def drop(page, editor):
    return lambda data, name: page.evaluate(DROP, [list(data), name])


@pytest.fixture
def preview(page):
    return page.get_by_role("group", name="How the table was read")


def test_from_a_dropped_file_to_the_plotted_fit(page, editor, drop, preview, press, field, export):
    lines = ["Décroissance", "", "Time (s);y;<img src=x onerror=alert(1)>"]
    lines += [f"{t};{y};=1+1".replace(".", ",") for t, y in DECAY]
    drop("\r\n".join(lines).encode("utf-16"), "decay.csv")
    expect(preview.locator("th")).to_have_text(lines[2].split(";"))
    expect(preview.locator("tbody tr").nth(1).locator("td")).to_have_text(["0", "5.02", "=1+1"])
    expect(page.locator("main img")).to_have_count(0)
    field("Objective").fill("y ~ a*exp(-b*Time)")
    expect(field("Objective")).to_have_accessible_description(re.compile(r"mean Time_s\?$"))
    expect(page.locator("mark")).to_have_text("Time")
    expect(editor).to_have_text("1 thing to fix")
    field("Objective").fill("y ~ a*exp(-b*q)")
    expect(field("Objective")).to_have_accessible_description(re.compile("uses no column"))
    expect(editor).to_contain_text("Check the formula.")
    field("Objective").fill("y ~ a*exp(-b*Time_s)")
    expect(editor).to_contain_text("Ready: 2 variables")
    page.reload()
    expect(preview).to_contain_text("10 rows, 3 columns")
    press("Solve")

    fit = page.get_by_role("region", name="Fit")
    expect(fit).to_contain_text("10 points. The line is the model.")
    expect(fit.get_by_role("img").locator("canvas")).to_have_count(2)
    curve, residuals = fit.get_by_role("img").all()
    eventually(lambda: curve.evaluate(PAINTED_IN, "particle") > 200)
    eventually(lambda: residuals.evaluate(PAINTED_IN, "accent") > 100)
    expect(fit).to_contain_text("Degrees of freedom8")
    expect(page.get_by_role("region", name="Variables", exact=True).get_by_text("±")).to_have_count(
        2
    )
    answer = page.get_by_role("region", name="Answer")
    expect(answer.locator(".headline")).to_contain_text("R² = 0.999")
    expect(answer).not_to_contain_text("100%")
    rows = {row["name"]: row for row in csv.DictReader(export("Download CSV").splitlines())}
    assert float(rows["b"]["value"]) == pytest.approx(0.4, abs=0.01)
    assert 0 < float(rows["b"]["standard_error"]) < 0.01
    assert float(rows["r_squared"]["value"]) > 0.999
    points = [row for row in rows.values() if row["kind"] == "point"]
    assert [(float(row["Time_s"]), float(row["observed"])) for row in points] == DECAY
    a, b = (float(rows[name]["value"]) for name in "ab")
    for row, (t, y) in zip(points, DECAY, strict=True):
        assert float(row["value"]) == pytest.approx(a * math.exp(-b * t))
        assert float(row["residual"]) == pytest.approx(y - a * math.exp(-b * t))


def test_two_readings_and_a_gap_are_settled_by_options(page, editor, preview, press, field):
    press("Paste cells")
    field("Cells").fill("title\n\nu\tv\tz\n1\t0\t1,000\n0\t1\t2,000\n\n2\t2\t\n1\t1\t3,000\n")
    press("Use these cells")
    expect(preview).to_contain_text("two readings")
    field("Objective").fill("z ~ a*u + b*v")
    expect(editor).to_contain_text("Add a table that can be read")
    field("Decimal mark").select_option(".")
    expect(preview.get_by_role("cell", name="2000")).to_be_visible()
    expect(field("Objective")).to_have_accessible_description(re.compile("line 7.* is empty"))
    preview.get_by_role("checkbox", name="Skip the rows").check()
    expect(editor).to_contain_text("Ready: 2 variables")
    press("Solve")
    expect(page.get_by_role("region", name="Fit")).to_contain_text("3 points. On the line")
    values = page.get_by_role("region", name="Variables", exact=True).locator("strong")
    expect(values).to_have_text(["1000", "2000"])


def test_a_row_of_totals_is_left_out_unless_it_is_asked_for(page, drop, preview):
    drop(b"part,a,b\nhub,1,20\nrim,2,50\naxle,4,10\nTotal,7,80\n", "parts.csv")
    expect(preview).to_contain_text("3 rows, 3 columns")
    preview.get_by_role("checkbox", name="Read every row as data").check()
    expect(preview).to_contain_text("4 rows, 3 columns")
    page.reload()
    expect(preview).to_contain_text("4 rows, 3 columns")
    preview.get_by_role("checkbox", name="Read every row as data").uncheck()
    expect(preview).to_contain_text("3 rows, 3 columns")


def test_cells_pasted_on_the_page_become_a_table(page, editor, preview):
    page.evaluate("""() => {
        const clipboardData = new DataTransfer();
        clipboardData.setData("text/plain", "t\\ty\\n1\\t2\\n");
        document.body.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
    }""")
    expect(preview).to_contain_text("1 row, 2 columns")


def test_a_table_is_added_to_a_problem_that_is_no_fit(page, editor, preview, press, field):
    press("Add table")
    file = {"name": "a.csv", "mimeType": "", "buffer": b"name,unit cost\noats,3\nrye,2\n"}
    preview.locator("input[type=file]").set_input_files(file)
    expect(preview.locator("code")).to_have_text(["data.name", "data.unit_cost"])
    field("Column of row labels").fill("nam")
    expect(field("Column of row labels")).to_have_attribute("aria-invalid", "true")
    field("Column of row labels").fill("name")
    field("Objective").fill("r*data.unit_cost['rye']")
    expect(editor).to_contain_text("Ready: 2 variables")


def test_a_workbooks_sheet_is_chosen_and_typed_work_is_kept(page, editor, preview, press, field):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("a", "b"), (1, 2)]:
        book.active.append(row)
    sheet = book.create_sheet("<b>decay")
    for row in [("t", "y"), *DECAY]:
        sheet.append(row)
    book.save(file)
    field("Objective").fill("r + (")
    with page.expect_file_chooser() as chooser:
        press("Open a file")
    chooser.value.set_files({"name": "runs.xlsx", "mimeType": "", "buffer": file.getvalue()})
    expect(preview).to_contain_text("The workbook has the sheets 'Sheet', '<b>decay'.")
    field("Sheet").fill("Sheet")
    field("Sheet").press("Enter")
    expect(preview).to_contain_text("1 row, 2 columns")
    field("Sheet").select_option("<b>decay")
    expect(preview).to_contain_text("10 rows, 2 columns")
    press("Bring back my earlier draft")
    expect(field("Objective")).to_have_value("r + (")


def test_an_nl_file_is_solved_and_a_broken_one_loses_nothing(page, editor, drop, press, field):
    data = nl_file([(2, 5)], [Sum("o5 v0 n2")], form="little-endian")
    drop(data[:30], "cut.nl")
    expect(page.get_by_role("dialog")).to_contain_text("cut off")
    press("Close")
    expect(field("Problem name")).to_have_value("can")
    drop(data, "square.nl")
    expect(field("Problem name")).to_have_value("square")
    press("Solve")
    expect(page.locator(".headline")).to_have_text("4")


def test_a_long_problem_is_checked_without_being_shown(page, editor, press):
    problem = {"variables": {f"a_long_name_{k}": [0, 1] for k in range(12_000)}, "minimize": "1"}
    file = {"name": "wide.json", "mimeType": "", "buffer": json.dumps(problem).encode()}
    page.locator(".opener input").set_input_files(file)
    expect(editor).to_contain_text("Ready: 12,000 variables")
    expect(page.get_by_role("button", name="Show the text")).to_be_visible()
