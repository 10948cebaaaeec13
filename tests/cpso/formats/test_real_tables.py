"""Totals, headers of two lines, dates and failed cells, in workbooks and in CSV."""

import io
import json
import random
import re
import zipfile
from datetime import date, datetime
from pathlib import Path

import openpyxl
import pytest

import cpso
from cpso.formats.tables.delimited import write_text
from cpso.formats.tables.grid import cell_text
from cpso.formats.tables.preview import preview_table
from cpso.formats.tables.sources import with_tables_read
from cpso.lowering.checking import check
from cpso.reporting.points import evaluate_point
from cpso.schema.problem import TableOptions

WORKBOOKS = Path(__file__).parent / "workbooks"
EXPECTED = json.loads((WORKBOOKS / "expected.json").read_text())
NAMES = ["Item", "Cost", "Stock"]
ITEMS = [["bolt", 1250.5, 40], ["nut", 2.25, 1200], ["gear", 19.99, 7], ["cam", 4, 15]]
SUMS = [1276.74, 1262]


def read(table, formula):
    """The formula's value, and the warnings."""
    document = {"tables": {"t": table}, "variables": {"x": [0, 1]}, "minimize": f"x + {formula}"}
    model = check(with_tables_read(document))
    return evaluate_point(model, {"x": 0}).objective, " ".join(w.detail for w in model.warnings)


def as_workbook(rows, merged=()):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(content)
    return content.getvalue()


def as_csv(rows):
    return write_text([cell_text(cell) for cell in row] for row in rows).encode()


@pytest.fixture(params=[as_workbook, as_csv])
def saved(request, tmp_path):
    def save(rows, **options):
        (tmp_path / "data").write_bytes(request.param(rows))
        return {"file": tmp_path / "data", **options}

    return save


@pytest.mark.parametrize("name", EXPECTED)
def test_a_workbook_gives_its_value_or_says_why_not(name):
    case, (file,) = EXPECTED[name], WORKBOOKS.glob(f"{name}.*")
    table = {"file": file, **case.get("options", {})}
    if "value" in case:
        value, said = read(table, case["formula"])
        assert value == pytest.approx(case["value"])
    else:
        with pytest.raises(cpso.InvalidProblem) as error:
            read(table, case["formula"])
        said = str(error.value)
    assert re.search(case.get("or_says", ""), said)


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([*ITEMS, ["Total", *SUMS]], "line 6 ('Total')"),
        ([*ITEMS, [None, *SUMS]], "line 6."),
        ([*ITEMS, [], [None, None, 1262]], "line 7."),
        ([*ITEMS, ["All parts", *SUMS]], "line 6 ('All parts')"),
        ([*ITEMS, ["Gesamt:", 1277, 1262]], "line 6"),
        ([*ITEMS, ["Σ", 319.185, 1262], ["Prices exclude VAT"]], "line 6"),
        ([*ITEMS, ["Total", *SUMS], ["Average", 319.19, 315.5]], "line 6 ('Total'), line 7"),
        ([*ITEMS, [None, "=SUM(B2:B5)", "=SUM(C2:C5)"]], "line 6"),
        ([["TOTAL", *SUMS], *ITEMS], "line 2"),
        ([[None, *SUMS], *ITEMS], "line 2"),
        ([*ITEMS[:2], [None, *SUMS], *ITEMS[2:]], "line 4"),
        ([*ITEMS[:3], ["Total", 1272.74, 1247], ITEMS[3]], "line 5"),
        (
            [
                *(*ITEMS[:2], ["Small total", 1252.75, 1240]),
                *(*ITEMS[2:], [None, 23.99, 22], ["Grand total", *SUMS]),
            ],
            "line 4 ('Small total'), line 7, line 8",
        ),
    ],
)
def test_a_total_is_left_out_wherever_it_stands(saved, rows, place):
    value, said = read(saved([NAMES, *rows]), "sum(t.Cost) + sum(t.Stock)")
    assert value == pytest.approx(sum(SUMS))
    assert f"of the other rows: {place}" in said


@pytest.mark.parametrize("row", [["Warehouse", *SUMS], ["Total", 3, 4]])
def test_a_row_with_one_sign_of_a_total_is_kept_with_a_warning(saved, row):
    value, said = read(saved([NAMES, *ITEMS, row]), "len(t)")
    assert (value, f"looks like a total: line 6 ('{row[0]}')" in said) == (5, True)


@pytest.mark.parametrize("row", [[None, 319.19, 315.5], [None, 5, 1262, 9]])
def test_a_last_row_without_a_label_that_partly_agrees_is_pointed_out(saved, row):
    rows = [[*NAMES, "Bin"], *([*item, 1] for item in ITEMS), row]
    assert "looks like a total: line 6." in read(saved(rows), "len(t)")[1]


def test_a_matrix_of_distances_has_no_total():
    assert read({"csv": "from,a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0"}, "len(t)") == (3, "")


def test_totals_can_be_kept(saved):
    assert read(saved([NAMES, *ITEMS, ["Total", *SUMS]], keep_totals=True), "len(t)") == (5, "")


def test_rows_of_data_are_never_left_out():
    rng, warned = random.Random(1), 0
    for _ in range(300):
        names = rng.sample(["Total fat", "All bran", "mean temp", *"abcdefghi"], rng.randint(2, 9))
        width = rng.randint(1, 4)
        rows = [[name, *(rng.randint(1, 500) for _ in range(width))] for name in names]
        shown = preview_table(as_csv([["name", *"pqrs"[:width]], *rows]), TableOptions())
        assert shown.row_count == len(rows), rows
        warned += bool(shown.notes) and names[-1] != "Total fat"
    assert warned <= 2


@pytest.mark.parametrize(
    ("header", "formula"),
    [
        ([["Item", "Money", "Stock"], [None, "Cost"]], "sum(Cost) + sum(t.Money_Cost*0 + Stock)"),
        ([["Item", "Now"], [None, "Cost", "Stock"]], "sum(Cost) + sum(t['Now Stock'])"),
        ([NAMES, [None, "EUR", "pieces"]], "sum(t.Cost) + sum(t.Stock)"),
        ([NAMES, ["-", "(€)", "[-]"]], "sum(t.Cost) + sum(t.Stock)"),
        ([["Part", "Unit", "In"], ["name", "cost", "stock"]], "sum(t.unit_cost + t.stock)"),
        ([[None, "Cost", "Stock"], ["Item", "Q1", "Q1"]], "sum(t.Cost_Q1) + sum(t['Stock Q1'])"),
        ([["Item", "Sales"], [None, 2024, 2025]], "sum(t['2024']) + sum(t.Sales_2025)"),
        ([[None, "Sales"], ["Item", 2024, 2025]], "sum(t['2024']) + sum(t.Sales_2025)"),
        (
            [["Stock list"], [], ["Item", "Now"], [None, "Cost", "Stock"], [None, "€"]],
            "sum(Cost + Stock)",
        ),
    ],
)
def test_names_may_span_several_lines(saved, header, formula):
    value, said = read(saved([*header, *ITEMS]), formula)
    assert (value, "are read as the names" in said) == (pytest.approx(sum(SUMS)), True)


@pytest.mark.parametrize(
    "first", [["tea", "n/a", "tbd"], ["tea", "sold out", "ask"], ["tea", "#N/A", "#N/A"]]
)
def test_a_first_row_without_numbers_is_no_line_of_names(saved, first):
    assert read(saved([NAMES, first, *ITEMS]), "len(t)") == (5, "")


def test_a_merged_label_holds_for_each_of_its_rows(tmp_path):
    rows = [["Kind", *NAMES], ["small", *ITEMS[0]], [None, *ITEMS[1]], ["large", *ITEMS[2]]]
    (tmp_path / "data").write_bytes(as_workbook(rows, ["A2:A3"]))
    assert read({"file": tmp_path / "data"}, "sum(t.Stock[t.Kind == 'small'])") == (1240, "")


@pytest.mark.parametrize(
    ("costs", "stocks", "total"),
    [
        (["1.250,50", "2,25", "4"], ["40", "1.200", "7"], 2503.75),
        (["1.250,50", "2,25", 19.99], [40, "1.200", 7], 2519.74),
        (["1,250.50", "2.25", 19.99], [40, "1,200", 7], 2519.74),
    ],
)
def test_thousands_follow_the_other_text_and_not_the_real_numbers(saved, costs, stocks, total):
    shares = [0.125, 0.3, 0.075]
    rows = [["Cost", "Share", "Stock"], *map(list, zip(costs, shares, stocks, strict=True))]
    assert read(saved(rows), "sum(Cost + Stock + Share)")[0] == pytest.approx(total + 0.5)


def test_a_real_number_is_never_read_as_thousands(tmp_path):
    (tmp_path / "data").write_bytes(as_workbook([["a", "b"], ["2,25", 1.125], [1.125, 2.375]]))
    assert read({"file": tmp_path / "data"}, "sum(a + b)") == (6.875, "")


def test_a_number_that_nothing_settles_is_not_read_in_silence(saved):
    assert '"decimal"' in read(saved([["a", "b"], [40, 1], ["1.200", 2]]), "sum(a)")[1]
    with pytest.raises(cpso.InvalidProblem, match="two readings"):
        read({"csv": 'a,b,c\n"2,25",0.5,1.234\n"1,5",0.25,7'}, "sum(c)")


DAYS = [["Day", "Level"], [date(2024, 2, 27), 5], [date(2024, 3, 1), 7], [date(2024, 3, 11), 9]]


@pytest.mark.parametrize(
    ("formula", "options", "value"),
    [
        ("sum(t.Day - min(t.Day))", {}, 16),
        ("sum(diff(Day)) + t.Day[1] - t.Day[0]", {}, 16),
        ("max(t.Day) - '2024-03-01'", {}, 10),
        ("sum(t.Level[t.Day >= '2024-02-29'])", {}, 16),
        ("sum(t.Level[r] for r in t if t.Day[r] == '2024-03-01')", {}, 7),
        ("sum(t.Level[r] for r in t if t.Day[r] < min(t.Day) + 7)", {}, 12),
        ("interp(t.Day[0] + 8, t.Day, t.Level)", {}, 8),
        ("t.Level['2024-03-11'] + sum(t.Level[d - 1] for d in t[1:])", {"key": "Day"}, 21),
        ("ptp(t.Day)", {"key": "Day"}, 13),
    ],
)
def test_dates_count_days_in_arithmetic_and_stay_labels(saved, formula, options, value):
    assert read(saved(DAYS, **options), formula) == (value, "")


def test_a_time_is_a_fraction_of_a_day(saved):
    rows = [["at", "y"], [datetime(2025, 1, 1, 6), 1], ["2025-01-02T02:00:00+02:00", 2], [None, 4]]
    assert read(saved(rows, skip_incomplete=True), "ptp(t.at) + sum(t.y)")[0] == 3.75
    assert preview_table(as_csv(rows), TableOptions()).columns[0].kind == "dates"


def test_dates_without_a_line_of_names_are_all_read():
    assert read({"csv": "2025-01-01,5\n2025-01-04,6"}, "ptp(A) + sum(B)") == (14, "")


@pytest.mark.parametrize(
    ("cells", "said", "may_skip"),
    [
        ([1, 2, "#REF!"], "line 4, column 'Cost', holds the error #REF!", True),
        ([1, 2, "=B2+B3"], "line 4, column 'Cost', is the formula '=B2+B3', which has no", False),
        (["=C2", "=C3", "=C4"], "no saved value", False),
        ([1, 2, None], "is empty. Correct it, or give", True),
        ([1, 2, date(2025, 5, 1)], "among numbers", True),
        (["low", "high", "low"], "No cell of it has a number", False),
        (["1 kg", "2 kg", "5kg"], "units", False),
        (["01.02.2025", "02.02.2025", "03.02.2025"], "year first", False),
    ],
)
def test_a_cell_without_a_number_is_named_with_advice_that_helps(saved, cells, said, may_skip):
    rows = [["Item", "Cost"], *([item[0], cell] for item, cell in zip(ITEMS, cells, strict=False))]
    with pytest.raises(cpso.InvalidProblem) as error:
        read(saved(rows), "sum(t.Cost)")
    assert said in str(error.value)
    assert ("skip_incomplete" in str(error.value)) == may_skip


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        ('office:value-type="float" office:value="0"><text:p>#DIV/0!</text:p>', "error #DIV/0!"),
        (">", "no saved value"),
    ],
)
def test_a_failed_cell_of_an_open_document_is_named(tmp_path, cell, said):
    good = 'office:value-type="float" office:value="2">'
    cells = ['office:value-type="string"><text:p>a</text:p>', good, good]
    rows = "".join(
        f"<table:table-row><table:table-cell {cell}</table:table-cell></table:table-row>"
        for cell in [*cells, f'table:formula="of:=1/0" {cell}']
    )
    with zipfile.ZipFile(tmp_path / "data.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="s">'
            f"{rows}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    with pytest.raises(cpso.InvalidProblem, match=f"line 4.*{said}"):
        read({"file": tmp_path / "data.ods"}, "sum(t.a)")
