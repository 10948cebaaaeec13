"""The job routes, on a real service."""

import json
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

import cpso
from benchmarks.deployment import eventually
from cpso.schema.jobs import Job, JobList, ProgressPage, SwarmPage, Validation
from cpso.schema.result import Landscape
from tests.app.samples import P7, bowl, endless, faults, solve, submit, when_running


@pytest.fixture
def http(service):
    return service.http


def test_the_default_method_solves_p7(http):
    reply = http.post("/v1/jobs?wait=60", json=P7)
    job = Job.model_validate(reply.json())
    assert reply.status_code == 200
    assert (job.status, job.attempts, job.name, job.sense) == ("completed", 1, "p7", "maximize")
    assert job.result.objective == pytest.approx(6.613085, abs=1e-4)
    assert job.created_at <= job.started_at <= job.finished_at


def test_a_submission_is_answered_before_it_is_solved(http):
    reply = http.post("/v1/jobs?wait=0.1", json=endless())
    assert reply.status_code == 202
    assert reply.headers["Location"] == f"/v1/jobs/{reply.json()['id']}"
    assert reply.json()["finished_at"] is None
    http.delete(reply.headers["Location"])


def test_the_result_is_the_one_that_the_library_gives(http):
    served = Job.model_validate(solve(http, bowl())).result
    local = cpso.solve(bowl())
    assert served.model_dump(exclude={"elapsed"}) == local.model_dump(exclude={"elapsed"})


def test_every_constraint_is_listed_on_request(service, http):
    problem = {
        "variables": {"x": {"shape": [1200], "lower": 0, "upper": 2000}},
        "minimize": "sum(2 * x[i] for i in range(1200))",
        "constraints": ["x[i] >= i + 1 for i in range(1200)"],
    }
    job = http.post("/v1/jobs?wait=60&constraints=all", json=problem).json()
    result, path = job["result"], f"/v1/jobs/{job['id']}"
    assert (len(result["constraints"]), result["constraints_omitted"]) == (1200, 0)
    assert http.get(path).json()["result"]["constraints_omitted"] > 0
    assert http.get(f"{path}?constraints=ALL").json() == job
    assert http.post(f"{path}/cancel?constraints=all").json() == job
    assert "'all'" in faults(http.get(f"{path}?constraints=every"))["/query/constraints"]
    with cpso.Client(service.url) as client:
        assert client.wait(job["id"], constraints="all") == Job.model_validate(job)


def test_the_stored_problem_repeats_the_run_with_its_drawn_seed(http):
    first = solve(http, P7 | {"settings": {"method": "cpso", "generations": 20}})
    problem = http.get(f"/v1/jobs/{first['id']}/problem").json()
    assert problem["settings"]["seed"] == first["settings"]["seed"]
    assert problem["variables"] == P7["variables"]
    assert solve(http, problem)["result"]["x"] == first["result"]["x"]


def test_progress_has_every_generation_and_can_be_read_again(http):
    job = solve(http, bowl())
    path = f"/v1/jobs/{job['id']}/progress"
    page = ProgressPage.model_validate(http.get(path).json())
    assert [entry.generation for entry in page.entries] == list(range(1, 31))
    assert page.entries[-1].objective == job["result"]["objective"]
    later = ProgressPage.model_validate(http.get(path, params={"after": 28}).json())
    assert later.entries == page.entries[28:]
    at_the_end = http.get(path, params={"after": page.next}).json()
    assert at_the_end == {"status": "completed", "entries": [], "next": page.next}


def events(http, path, **options):
    with http.stream("GET", f"{path}/events", **options) as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        blocks = reply.read().decode().strip().split("\n\n")
    return [dict(line.split(": ", 1) for line in block.splitlines()) for block in blocks]


def test_events_follow_a_running_job_and_resume(http):
    path = submit(http, endless(generations=2000))
    stream = events(http, path)
    progress = [event for event in stream if event["event"] == "progress"]
    assert [json.loads(e["data"]) for e in progress] == http.get(f"{path}/progress").json()[
        "entries"
    ]
    assert stream[-1] == {"event": "end", "data": '{"status":"completed"}'}
    resumed = events(http, path, headers={"Last-Event-ID": progress[-3]["id"]})
    assert resumed == [*progress[-2:], stream[-1]]


def test_waiting_and_streaming_clients_hold_no_thread(service, http):
    path, api = submit(http, endless()), service.part("api")
    threads, ports = api.num_threads(), set()
    with ExitStack() as stack:
        for route in ["?wait=60", "/events"] * 50:
            client = stack.enter_context(closing(HTTPConnection(http.base_url.netloc.decode())))
            client.request("GET", path + route)
            ports.add(client.sock.getsockname()[1])
        eventually(lambda: ports <= {c.raddr.port for c in api.net_connections() if c.raddr})
        assert http.post(f"{path}/cancel").json()["status"] == "cancelled"
        assert api.num_threads() < threads + 10
        assert b"event: end" in client.getresponse().read()


def test_metrics_count_a_job(http):
    def scrape():
        families = text_string_to_metric_families(http.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    before = eventually(lambda: not (now := scrape())["cpso_jobs", "running"] and now)
    solve(http, bowl())
    after = scrape()
    for name in [
        ("cpso_jobs_finished_total", "completed"),
        ("cpso_jobs", "completed"),
        ("cpso_job_wait_seconds_count",),
        ("cpso_job_run_seconds_bucket", "60.0"),
    ]:
        assert after[name] == before[name] + 1, name
    assert (after[("cpso_queue_depth",)], after[("cpso_solver_slots",)]) == (0, 2)


def test_cancelling_keeps_the_best_point_and_can_be_repeated(http):
    path = submit(http, endless())
    before = when_running(http, path)["result"]
    assert before["stop_reason"] is None
    job = http.post(f"{path}/cancel").json()
    assert (job["status"], job["result"]["stop_reason"]) == ("cancelled", "cancelled")
    assert job["result"]["objective"] <= before["objective"]
    assert http.post(f"{path}/cancel").json() == job


def test_cancelling_leaves_a_completed_job_alone(http):
    job = solve(http, bowl())
    assert http.post(f"/v1/jobs/{job['id']}/cancel").json() == job


def test_deleting_a_running_job_frees_its_slot(http):
    paths = [submit(http, endless()) for _ in range(2)]
    for path in paths:
        when_running(http, path)
    assert [http.delete(path).status_code for path in paths] == [204, 204]
    assert http.get(paths[0]).status_code == 404
    assert http.post("/v1/jobs?wait=20", json=bowl()).status_code == 200


def test_the_list_pages_from_the_newest_and_has_no_points(http):
    ids = [solve(http, bowl())["id"] for _ in range(3)]
    first = http.get("/v1/jobs?limit=2&status=Completed").json()
    second = http.get("/v1/jobs", params={"limit": 1, "cursor": first["next"], "status": ""}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert JobList.model_validate(first).jobs[0].stop_reason == "generations"
    assert "result" not in first["jobs"][0]
    assert not {job["id"] for job in http.get("/v1/jobs?status=failed").json()["jobs"]} & set(ids)


def test_retries_with_one_key_get_one_job(http):
    key = {"Idempotency-Key": secrets.token_hex() + " :*}"}
    with ThreadPoolExecutor(8) as pool:
        paths = set(pool.map(lambda _: submit(http, P7, headers=key), range(8)))
    reordered = dict(reversed(P7.items()))
    assert paths == {submit(http, reordered, headers=key)}
    other = http.post("/v1/jobs", json=bowl(), headers=key)
    assert "different request" in faults(other)["/header/Idempotency-Key"]


def test_two_variables_have_a_swarm_and_a_landscape(http):
    path = f"/v1/jobs/{solve(http, bowl())['id']}"
    swarm = SwarmPage.model_validate(http.get(f"{path}/swarm?after=10").json())
    assert [frame.generation for frame in swarm.frames] == list(range(11, 31))
    assert len(swarm.frames[0].positions) == 10
    ground = Landscape.model_validate(http.get(f"{path}/landscape").json())
    x, y = ground.xs[3], ground.ys[7]
    assert ground.objective[7][3] == pytest.approx((x - 1) ** 2 + (y - 2) ** 2 + 3)


def test_other_problems_have_neither(http):
    path = f"/v1/jobs/{solve(http, endless(generations=3))['id']}"
    assert http.get(f"{path}/swarm").json() == {"status": "completed", "frames": [], "next": 0}
    assert "two" in str(faults(http.get(f"{path}/landscape")))


def test_validate_gives_size_and_warnings_and_queues_nothing(http):
    newest = http.get("/v1/jobs?limit=1").json()["jobs"]
    reply = http.post("/v1/validate", json=bowl() | {"constraints": ["x < y"]})
    checked = Validation.model_validate(reply.json())
    assert (checked.size.variables, checked.size.constraints) == (2, 1)
    assert "/constraints/0" in [warning.pointer for warning in checked.warnings]
    assert [job["id"] for job in http.get("/v1/jobs?limit=1").json()["jobs"]] == [
        job["id"] for job in newest
    ]


def test_evaluate_gives_the_objective_and_each_slack(http):
    point = http.post("/v1/evaluate", json=P7 | {"x": {"x1": 1, "x2": 0.5}}).json()
    assert (point["objective"], point["feasible"]) == (5.5, False)
    assert [constraint["slack"] for constraint in point["constraints"]] == [-1.5, 1.5]
    assert any(p.startswith("/x") for p in faults(http.post("/v1/evaluate", json=P7 | {"x": {}})))


def test_every_example_is_valid(http):
    examples = http.get("/v1/examples").json()
    assert len(examples) > 3
    for example in examples:
        assert http.post("/v1/validate", json=example["problem"]).status_code == 200, example["id"]


def test_the_api_docs_and_the_dashboard_need_no_other_site(http):
    assert "https://" not in http.get("/docs").text
    assert http.get("/static-offline-docs/swagger-ui-bundle.js").status_code == 200
    page = http.get("/")
    assert page.headers["content-type"].startswith("text/html")
    assert "default-src 'self'" in page.headers["content-security-policy"]
