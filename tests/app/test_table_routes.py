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
