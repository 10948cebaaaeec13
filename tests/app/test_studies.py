import statistics

import pytest

from cpso.schema.studies import Study, StudyList
from tests.app.samples import P7, bowl, endless, faults, job_when, solve

GRID = {"settings": {"population": [4, "8"]}, "parameters": {"floor": [3, 10]}}


def run_study(http, request):
    reply = http.post("/v1/studies?wait=60", json=request)
    assert reply.status_code == 200, reply.text
    return Study.model_validate(reply.json())


@pytest.fixture
def study(service):
    return run_study(service.http, bowl(seed=7) | {"runs": 3, "vary": GRID})


def test_there_is_a_row_for_each_combination(study):
    assert (study.status, study.total_jobs, study.finished_jobs) == ("completed", 12, 12)
    assert [(row.settings["population"], row.parameters["floor"]) for row in study.rows] == [
        (4, 3),
        (4, 10),
        (8, 3),
        (8, 10),
    ]


def test_a_row_sums_up_the_same_jobs_submitted_alone(service, study):
    alone = [
        solve(service.http, bowl(seed=seed, population=8) | {"parameters": {"floor": 10}})["result"]
        for seed in (7, 8, 9)
    ]
    objectives = [result["objective"] for result in alone]
    row, best = study.rows[3], objectives.index(min(objectives))
    assert (row.best, row.worst, row.feasible_runs) == (min(objectives), max(objectives), 3)
    assert (row.mean, row.std) == (statistics.mean(objectives), statistics.stdev(objectives))
    assert (row.best_job_id, row.x) == (row.job_ids[best], alone[best]["x"])


def test_its_jobs_are_ordinary_jobs(service, study):
    path = f"/v1/jobs/{study.rows[1].job_ids[2]}"
    job, problem = service.http.get(path).json(), service.http.get(f"{path}/problem").json()
    assert (job["study_id"], job["settings"]["seed"]) == (study.id, 9)
    assert problem["parameters"] == {"floor": 10}
    assert solve(service.http, problem)["result"]["x"] == job["result"]["x"]

    def listed(in_study):
        page = service.http.get("/v1/jobs", params={"in_study": in_study, "limit": 500}).json()
        return [job["id"] for job in page["jobs"]]

    assert job["id"] in listed(True)
    assert job["id"] not in listed(False)


def test_it_is_listed_and_can_be_read_without_points(service, study):
    listed = StudyList.model_validate(service.http.get("/v1/studies?status=completed").json())
    assert study.id in [summary.id for summary in listed.studies]
    rows = service.http.get(f"/v1/studies/{study.id}?points=false").json()["rows"]
    assert [row["x"] for row in rows] == [None] * 4


def test_the_best_of_a_maximum_is_the_largest(service):
    request = P7 | {"runs": 4, "settings": {"method": "cpso", "generations": 10, "seed": 1}}
    [row] = run_study(service.http, request).rows
    assert row.best > row.mean > row.worst


def test_infeasible_runs_give_no_statistics(service):
    [row] = run_study(service.http, bowl() | {"constraints": ["x^2 >= 99"], "runs": 2}).rows
    assert (row.completed_runs, row.feasible_runs, row.best, row.x) == (2, 0, None, None)


def test_cancel_and_delete_reach_every_job(service):
    http = service.http
    path = http.post("/v1/studies", json=endless() | {"runs": 5}).headers["Location"]
    job_when(http, path, lambda study: study["status"] == "running")
    study = http.post(f"{path}/cancel").json()
    jobs = [f"/v1/jobs/{job_id}" for job_id in study["rows"][0]["job_ids"]]
    assert (study["status"], study["finished_jobs"]) == ("cancelled", 5)
    assert [http.get(job).json()["status"] for job in jobs] == ["cancelled"] * 5
    assert http.delete(jobs[0]).status_code == 204
    assert len(http.get(path).json()["rows"][0]["job_ids"]) == 4
    assert http.delete(path).status_code == 204
    assert {http.get(gone).status_code for gone in (path, *jobs)} == {404}


def test_a_retry_gets_the_same_study(service):
    key = {"Idempotency-Key": "one study"}
    first, second = (service.http.post("/v1/studies", json=P7, headers=key) for _ in range(2))
    assert first.json()["id"] == second.json()["id"]
    assert faults(service.http.post("/v1/jobs", json=P7, headers=key))


@pytest.mark.parametrize(
    ("extra", "pointer", "words"),
    [
        ({"vary": {"settings": {"populaton": [5]}}}, "/vary/settings/populaton", "'population'"),
        ({"vary": {"parameters": {"flor": [5]}}}, "/vary/parameters/flor", "'floor'"),
        ({"vary": {"settings": {"population": [5, 1]}}}, "/vary/settings/population/1", "2"),
        ({"vary": {"settings": {"time_limit": [1, 1e6]}}}, "/vary/settings/time_limit/1", "600"),
        ({"vary": {"parameters": {"floor": [1, [1, 2]]}}}, "/minimize", "floor = [1, 2]"),
        ({"runs": 10**30}, "/runs", "at most 2000"),
        ({"runs": 2000, "vary": {"parameters": {"floor": [[1] * 20_000]}}}, "/vary", "64 MB"),
        ({"run": 3}, "/run", "'runs'"),
    ],
)
def test_a_bad_study_is_refused_with_its_place(service, extra, pointer, words):
    assert words in faults(service.http.post("/v1/studies", json=bowl() | extra))[pointer]
