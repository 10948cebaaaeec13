"""The routes that read a spreadsheet and that give a fit's series, on a real service."""

import pytest


def test_a_file_becomes_a_table_whose_fit_can_be_drawn(service):
    data = "Messwerte für März\r\n\r\nt;y\r\n1;2,5\r\n2;5,0\r\n".encode("cp1252")
    read = service.http.post("/v1/import/table", content=data).json()
    assert (read["header"], read["rows"]) == (3, [["1", "2.5"], ["2", "5"]])
    problem = {"tables": {"d": read["table"]}, "variables": {"a": [0, 9]}, "fit": "d.y ~ a*d.t"}
    job = service.http.post("/v1/jobs?wait=30", json=problem).json()
    series = service.http.get(f"/v1/jobs/{job['id']}/fit").json()
    assert (series["predictors"], series["observed"]) == ({"t": [1, 2]}, [2.5, 5])
    assert series["fitted"] == pytest.approx([2.5, 5])


@pytest.mark.parametrize(
    ("data", "query", "words"),
    [
        (b"", "", "no rows"),
        (b"a;b\n1;1,000\n", "", "two readings"),
        (b"a,b\n1,2\n", "?sheet=one", "no sheets"),
        (b"a,b\n1,2\n", "?header=-1", "header"),
        (b"PK\x03\x04 cut short", "", "workbook"),
    ],
)
def test_a_file_that_cannot_be_read_gets_a_422_with_the_cause(service, data, query, words):
    reply = service.http.post(f"/v1/import/table{query}", content=data)
    assert reply.status_code == 422
    assert words in reply.json()["detail"]


def test_a_total_is_left_out_unless_it_is_to_be_kept(service):
    text = "item,cost\na,1\nb,5\nTotal,6\n"
    read = service.http.post("/v1/import/table", content=text).json()
    assert (read["row_count"], "line 4 ('Total')" in read["notes"][0]) == (2, True)
    kept = service.http.post("/v1/import/table?keep_totals=true", content=text).json()
    assert (kept["row_count"], kept["notes"], kept["table"]["keep_totals"]) == (3, [], True)


def test_a_fit_over_dates_is_drawn_over_days(service):
    problem = {
        "tables": {"d": {"csv": "day,y\n1970-01-11,1\n1970-01-13,5\n1970-01-17,13"}},
        "variables": {"a": [0, 9], "b": [0, 9]},
        "fit": "y ~ a + b*(day - min(day))",
    }
    job = service.http.post("/v1/jobs?wait=30", json=problem).json()
    assert job["result"]["x"] == pytest.approx({"a": 1, "b": 2})
    series = service.http.get(f"/v1/jobs/{job['id']}/fit").json()
    assert (series["predictors"], series["curve"]["xs"][-1]) == ({"day": [10, 12, 16]}, 16)


def test_a_fit_of_outputs_is_drawn_from_its_best_trial(service):
    problem = {
        "parameters": {"y": [2, 4]},
        "variables": {"a": {"lower": 0, "upper": 9, "start": 3}},
        "outputs": {"model": {"shape": [2]}},
        "fit": "y ~ model",
        "settings": {"evaluations": 1},
    }
    http = service.http
    job = f"/v1/jobs/{http.post('/v1/jobs', json=problem).json()['id']}"
    (trial,) = http.post(f"{job}/trials?wait=30").json()["trials"]
    assert http.get(f"{job}/fit").status_code == 404
    http.put(f"{job}/trials/{trial['id']}", json={"outputs": {"model": [3, 6]}})
    http.get(f"{job}?wait=30")
    series = http.get(f"{job}/fit").json()
    assert (series["fitted"], series["residuals"]) == ([3, 6], [-1, -2])
