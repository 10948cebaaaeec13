"""Bodies as people send them are read, or refused with the place of the mistake."""

import gzip
import json
import math

import pytest

from tests.app.samples import bowl, faults, solve

CLEAN = bowl() | {"name": "θ ≥ 0", "variables": {"x": [-5, 5], "y": [0, None]}}
TEXT = json.dumps(CLEAN, ensure_ascii=False, indent=1)
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def with_y(bounds):
    return json.dumps(CLEAN | {"variables": {"x": [-5, 5], "y": bounds}})


@pytest.fixture
def expected(service):
    return solve(service.http, CLEAN)


@pytest.mark.parametrize(
    "body",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("+ floor", "+\n\tfloor"),
        TEXT.replace('"cpso"', '"CPSO"').replace(": 30", ': "30"').replace("-5", '"-5"'),
        with_y([0, math.inf]),
        with_y(["0", "inf"]),
    ],
    ids=range(10),
)
def test_other_spellings_give_the_same_result(service, expected, body):
    job = service.http.post("/v1/jobs?wait=30", content=body, headers=FORM).json()
    assert (job["name"], job["result"]["x"]) == ("θ ≥ 0", expected["result"]["x"])


@pytest.mark.parametrize("route", ["jobs", "studies", "validate", "evaluate"])
@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        (b"", "", "no content"),
        (b"[1]", "", "object"),
        (with_y([0, math.nan]), "/variables/y/1", "NaN"),
        (b'{"variables": {"x": [0, 1], "x": [0, 2]}}', "/variables/x", "Duplicate"),
        (b'{"variables":\n {"x": [0, 1}}', "/variables/x/1", "Line 2, column 13"),
        (b'{"name": "\\udc00"}', "/name", "half a character"),
    ],
    ids=range(6),
)
def test_a_bad_body_is_refused_with_its_place(service, route, body, pointer, words):
    assert words in faults(service.http.post(f"/v1/{route}", content=body))[pointer]


def test_a_refusal_lists_every_fault_with_its_column(service):
    reply = service.http.post("/v1/jobs", json=bowl(sead=1) | {"constraints": ["x <= 1", "x <= z"]})
    assert set(faults(reply)) == {"/settings/sead", "/constraints/1"}
    assert reply.json()["errors"][-1]["column"] == 6


def test_a_refusal_does_not_echo_a_large_body(service):
    reply = service.http.post("/v1/jobs", json=bowl() | {"z" * 500_000: "y" * 500_000})
    assert faults(reply)
    assert len(reply.content) < 5000


@pytest.mark.parametrize(
    ("path", "pointer"),
    [
        ("/v1/jobs?limit=0", "/query/limit"),
        ("/v1/jobs?status=done", "/query/status"),
        ("/v1/jobs?cursor=(", "/query/cursor"),
        ("/v1/jobs/a?wait=61", "/query/wait"),
        ("/v1/jobs/a?wait=nan", "/query/wait"),
        ("/v1/jobs/a/progress?after=-1", "/query/after"),
    ],
)
def test_a_bad_parameter_is_named(service, path, pointer):
    assert pointer in faults(service.http.get(path))


def test_an_id_cannot_name_another_key(service, expected):
    for job_id in (f"{expected['id']}:entries", "*", "%00", "é" * 500):
        assert service.http.get(f"/v1/jobs/{job_id}").status_code == 404


@pytest.mark.parametrize(
    ("method", "path", "status"), [("GET", "/v2", 404), ("PUT", "/v1/jobs", 405)]
)
def test_routing_errors_are_problem_documents(service, method, path, status):
    reply = service.http.request(method, path)
    assert (reply.status_code, reply.json()["status"]) == (status, status)
    assert reply.headers["content-type"] == "application/problem+json"


def test_a_compressed_body_is_refused(service):
    body = gzip.compress(TEXT.encode())
    reply = service.http.post("/v1/jobs", content=body, headers={"Content-Encoding": "gzip"})
    assert reply.status_code == 415
