"""Tables as people save them."""

import io
import json
import random
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest

import cpso
from cpso.formats.tables.preview import preview_table
from cpso.formats.tables.sources import with_tables_read
from cpso.lowering.checking import check
from cpso.schema.limits import Limits
from cpso.schema.problem import TableOptions

CLEAN = "name,cost,share\n007,1250.5,0.125\ncrème fraîche,-0.3,0.5\n"
SEMICOLONS = "name;cost;share\n007;1250,5;0,125\ncrème fraîche;-0,3;0,5\n"
ROWS = [["name", "cost", "share"], ["007", 1250.5, 0.125], ["crème fraîche", -0.3, 0.5]]
X = {"x": {"007": 1, "crème fraîche": 10}}


def preview(data, limits=None, **options):
    data = data.encode() if isinstance(data, str) else data
    return preview_table(data, TableOptions(**options), limits or Limits())


def problem(table):
    return {
        "tables": {"foods": table},
        "variables": {"x": {"over": ["foods"]}},
        "minimize": "x @ (foods.cost + foods.share)",
    }


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        CLEAN.replace(",", "|"),
        "sep=;\n" + SEMICOLONS,
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n") + "\x1a",
        CLEAN.replace(",", " , ").replace("\n", ",,\n,,,,\n"),
        "Prices, spring\n\n" + CLEAN,
        "Prices, spring, 2026\n\n" + CLEAN,
        "Prices;;\nby;Kim;\n;;\n" + SEMICOLONS + ";;\n",
        "# exported, with, care\n" + CLEAN + "# end\n",
        'name,cost,share\n"=""007""","$1,250.50",12.5%\n"crème fraîche",(0.30),50 %',
        "name;cost;share\n007;1.250,50 €;12,5%\ncrème fraîche;−0,3;5E-1",
        "name;cost;share\n007;1\u202f250,5;0,125\ncrème fraîche;0,3-;,5",
        "name;cost;share\n007;1'250.5;0.125\ncrème fraîche;-0.3;0.5",
        'name cost share\n007   1250.5 0.125\n"crème fraîche" -0.3 0.5',
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        f"```csv\n{CLEAN}```".replace("1250", "１２５０"),
        workbook(about=[["Read me"], ["Spring prices"]], foods=ROWS),
        workbook(foods=[["Prices"], [], *ROWS[:2], [], ROWS[2]]),
    ],
    ids=lambda saved: repr(saved[:24]),
)
def test_every_way_of_saving_gives_the_clean_table(saved, tmp_path):
    shown = preview(saved)
    assert shown.table["csv"] == CLEAN
    assert [column.kind for column in shown.columns] == ["text", "numbers", "numbers"]
    (tmp_path / "data").write_bytes(saved.encode() if isinstance(saved, str) else saved)
    for table in ({"file": tmp_path / "data"}, shown.table):
        found = cpso.evaluate(problem(table | {"key": "name"}), X)
        assert (found.objective, found.x) == (pytest.approx(1252.625), X)


@pytest.mark.parametrize(
    ("text", "options", "clean"),
    [
        ("y\n1,5\n2,25", {}, "y\n1.5\n2.25\n"),
        ("Readings\ny\n1.5\n2", {}, "y\n1.5\n2\n"),
        ("place\nNew York\nLe Havre", {}, "place\nNew York\nLe Havre\n"),
        ("t,y\n1,5\n2,25", {}, "t,y\n1,5\n2,25\n"),
        ("0.5,5\n2,25", {}, "A,B\n0.5,5\n2,25\n"),
        ("# t y\n1.0e+00 2.5\n2.0e+00 3", {}, "t,y\n1,2.5\n2,3\n"),
        (",y\n0,5\n1,6", {}, "A,y\n0,5\n1,6\n"),
        ("from,2025,2026\na,1,2\nb,3,4", {}, "from,2025,2026\na,1,2\nb,3,4\n"),
        ("a;b\n1.250;0,5", {}, "a,b\n1250,0.5\n"),
        ("a;b\n1.250;2", {"decimal": ","}, "a,b\n1250,2\n"),
        ('a,b\n"1,250",2', {"decimal": "."}, "a,b\n1250,2\n"),
        ("a,b\n1.250,2", {}, "a,b\n1.25,2\n"),
        ("a,b\nt,y\n1,2", {"header": 2}, "t,y\n1,2\n"),
        ("città\nŁódź".encode(), {}, "città\nŁódź\n"),
        ("city\nŁódź".encode("cp1250"), {"encoding": "cp1250"}, "city\nŁódź\n"),
        (workbook(a=[["day"], [date(2026, 1, 2)]], b=ROWS), {"sheet": "a"}, "day\n2026-01-02\n"),
    ],
)
def test_shapes_and_options(text, options, clean):
    assert preview(text, **options).table["csv"] == clean


@pytest.mark.parametrize(
    ("saved", "options", "advice"),
    [
        ("a;b\n1.250;2", {}, "line 2, column 'a', has two readings: 1.250 may be 1.25 or 1250"),
        ('a,b\n"1,250",2', {}, '"decimal"'),
        ("t,y\n1,5\n2,2,5\n3,1", {}, "Line 3 has 3 cells"),
        ('t,y\n1,"5\n2,6', {}, "line 2"),
        ("t,y\n", {}, "no rows"),
        ("t,y\n\n1,2", {"header": 2}, "Line 2 is empty"),
        ("city\nŁódź".encode("cp1250"), {}, '"encoding"'),
        ("город\nМосква".encode("cp1251"), {}, '"encoding"'),
        (CLEAN, {"encoding": "klingon"}, "no encoding"),
        (CLEAN, {"sheet": "a"}, "no sheets"),
        (workbook(a=ROWS, b=ROWS), {}, "sheets 'a', 'b'"),
        (workbook(prices=ROWS), {"sheet": "price"}, "Did you mean 'prices'"),
        (workbook(a=ROWS)[:900], {}, "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), {}, "password"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not"),
    ],
    ids=lambda given: repr(given)[:24],
)
def test_refusal(saved, options, advice):
    with pytest.raises(cpso.InvalidProblem) as error:
        preview(saved, **options)
    assert advice in error.value.faults[0].detail


@pytest.mark.parametrize(
    ("saved", "note"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252, which gives 'crème'"),
        ((CLEAN + "Total,1250.2,0.625").encode(), "line 4 ('Total')"),
        (b"name\tcost\tshare\na\t1.250\t1\n", "read as decimals"),
        (workbook(about=[["Read me"]], foods=ROWS), "The sheet 'foods' was read"),
    ],
    ids=lambda given: repr(given)[:24],
)
def test_what_is_assumed_is_said(saved, note, tmp_path):
    (tmp_path / "data.csv").write_bytes(saved)
    (tmp_path / "problem.json").write_text(json.dumps(problem({"file": "data.csv"})))
    (warning,) = check(cpso.read_file(tmp_path / "problem.json")).warnings
    assert note in warning.detail
    assert preview(saved).notes == [warning.detail]


def test_a_workbook_is_measured_before_it_is_read():
    book, sparse = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(sparse)
    with pytest.raises(cpso.InvalidProblem, match="1,048,576 rows and 16,384 columns"):
        preview(sparse.getvalue())
    with pytest.raises(cpso.InvalidProblem, match="Unpacked"):
        preview(workbook(a=ROWS), Limits(unpacked_bytes=1000))
    with pytest.raises(cpso.InvalidProblem, match="The file passes"):
        preview(CLEAN, Limits(table_bytes=10))


def open_document(repeats):
    cell = '<table:table-cell office:value-type="float" office:value="2" {}/>'
    content = (
        '<office:document-content><office:body><office:spreadsheet><table:table table:name="a">'
        f'<table:table-row table:number-rows-repeated="{repeats}">'
        + cell.format(f'table:number-columns-repeated="{repeats}"')
        + "</table:table-row></table:table></office:spreadsheet></office:body>"
        "</office:document-content>"
    )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", content)
    return packed.getvalue()


def test_the_repeats_of_an_open_document_are_counted():
    assert preview(open_document(2)).table["csv"] == "A,B\n2,2\n2,2\n"
    with pytest.raises(cpso.InvalidProblem, match="10,000 rows and 10,000 columns"):
        preview(open_document(10_000))


def test_a_cell_of_a_workbook_is_named_by_its_row(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(workbook(a=[[], [], *ROWS, ["tea", None, 1]]))
    with pytest.raises(cpso.InvalidProblem, match="line 6, column 'cost'"):
        cpso.evaluate(problem({"file": tmp_path / "a.xlsx"}), {"x": [1, 1, 1]})


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(cpso.InvalidProblem, match=r"/tables/foods/file: Cannot read .*none.csv"):
        cpso.solve(cpso.Problem(**problem({"file": tmp_path / "none.csv"})))


FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])


@pytest.mark.parametrize("table", [FRAME.set_index("name"), {"rows": FRAME, "key": "name"}])
def test_a_data_frame_is_a_table(table):
    sent = json.loads(json.dumps(with_tables_read(problem(table))))
    for document in (problem(table), cpso.Problem(**problem(table)), sent):
        assert cpso.evaluate(document, X).objective == pytest.approx(1252.625)


def test_damaged_files_are_read_or_refused():
    rng, read = random.Random(1), 0
    samples = [CLEAN.encode(), SEMICOLONS.encode("utf-16"), b"# a b\n1 2\n3 4", workbook(a=ROWS)]
    for _ in range(1500):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 6)):
            place = rng.randrange(len(data) + 1)
            data[place : place + rng.randrange(9)] = rng.choices(
                b',;\t\n" .#%1a\xe9', k=rng.randrange(4)
            )
        try:
            read += preview(bytes(data)).row_count > 0
        except cpso.InvalidProblem as error:
            assert error.faults[0].detail
    assert 200 < read < 1400
