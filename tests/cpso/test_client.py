import pickle
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import islice

import numpy as np
import pytest

import cpso
from benchmarks.deployment import free_port

QUICK = {"method": "cpso", "generations": 60, "seed": 1}
ENDLESS = {"method": "cpso", "generations": 10**9}
BOWL = {
    "variables": {"x": [-5, 5]},
    "parameters": {"a": 2},
    "minimize": "(x - a)^2 + a",
    "settings": QUICK,
}


@pytest.fixture
def client(service):
    with cpso.Client(service.url) as client:
        yield client


@pytest.fixture
def faulty_proxy(service):
    """Passes requests on, and spoils one reply for each entry of its `faults`."""

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {k: v for k, v in self.headers.items() if k == "Idempotency-Key"}
            reply = service.http.request(self.command, self.path, content=body, headers=headers)
            fault = proxy.faults.pop(0) if proxy.faults else None
            if fault != "hang up":
                self.send_response(fault or reply.status_code)
                self.end_headers()
                self.wfile.write(b"<html>" if fault else reply.content)

        do_GET = do_POST = do_DELETE = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.url, proxy.faults = f"http://127.0.0.1:{proxy.server_port}", []
        threading.Thread(target=proxy.serve_forever, args=[0.01], daemon=True).start()
        yield proxy
        proxy.shutdown()


def test_a_table_in_a_file_is_read_on_this_side(client, tmp_path):
    (file := tmp_path / "data.csv").write_text("y\n1\n3\n")
    problem = {"tables": {"d": {"file": str(file)}}, "variables": {"m": [0, 9]}}
    problem["minimize"] = "sum((m - d.y)^2)"
    assert client.validate(problem).valid
    assert client.evaluate(problem, {"m": 2}).objective == 2
    assert client.solve(problem).x == {"m": pytest.approx(2)}


def test_the_service_and_the_library_give_the_same_result_for_numpy_input(client):
    problem = {
        "variables": {"x": {"shape": (3,), "lower": np.zeros(3), "upper": np.inf}},
        "parameters": {"c": np.array([1.0, 2.0, 3.0]), "n": np.int64(3), "w": range(1, 4)},
        "minimize": "sum(w[i]*(x[i] - c[i])^2 for i in range(n))",
        "settings": QUICK | {"generations": 300},
    }
    here = cpso.solve(problem)
    assert here.x["x"] == pytest.approx([1, 2, 3], abs=1e-3)
    for form in (problem, cpso.Problem(**problem)):
        assert client.solve(form).model_copy(update={"elapsed": here.elapsed}) == here
    point = {"x": np.array([1, 2, 4])}
    assert client.evaluate(problem, point) == cpso.evaluate(problem, point)


@pytest.mark.parametrize("change", [{"minimize": "x + b"}, {"parameters": {"a": np.nan}}])
def test_a_bad_problem_raises_with_the_same_place_on_both(client, change):
    places = []
    for solve in (cpso.solve, client.solve, client.validate):
        with pytest.raises(cpso.InvalidProblem) as raised:
            solve(BOWL | change)
        places.append([(fault.pointer, fault.column) for fault in raised.value.faults])
    assert places[0] == places[1] == places[2]


def test_what_json_cannot_hold_is_an_invalid_problem(client):
    with pytest.raises(cpso.InvalidProblem, match="cannot be sent as JSON"):
        client.submit(BOWL | {"parameters": {"a": object()}})


def test_progress_gives_every_generation_once(client):
    job = client.submit(BOWL)
    assert [entry.generation for entry in client.progress(job)] == list(range(1, 61))
    assert client.problem(job.id).settings.seed == 1


def test_a_job_can_be_watched_timed_out_cancelled_and_deleted(client):
    job = client.submit(BOWL | {"settings": ENDLESS})
    assert len(list(islice(client.progress(job), 50))) == 50
    with pytest.raises(TimeoutError, match="still running"):
        client.wait(job, timeout=0.05)
    assert job.id in [listed.id for listed in client.jobs(cpso.Status.RUNNING)]
    cancelled = client.cancel(job)
    assert (cancelled.status, cancelled.result.stop_reason) == ("cancelled", "cancelled")
    client.delete(job)
    with pytest.raises(cpso.ServiceError) as raised:
        client.job(job)
    assert raised.value.status == 404

    failure = pickle.loads(pickle.dumps(cpso.JobFailed(cancelled)))
    assert failure.job == cancelled


def test_a_study_has_a_row_for_each_value_and_its_jobs_are_listed_across_pages(client):
    problem = BOWL | {"settings": QUICK | {"generations": 30}}
    study = client.submit_study(problem, runs=26, vary={"parameters": {"a": np.array([1, 3])}})
    study = client.wait_study(study, timeout=60)
    assert [row.best for row in study.rows] == pytest.approx([1, 3], abs=1e-4)
    listed = [job.id for job in client.jobs() if job.study_id == study.id]
    assert sorted(listed) == sorted(study.rows[0].job_ids + study.rows[1].job_ids)
    assert next(client.studies()).id == study.id
    client.delete_study(study)
    assert study.id not in [other.id for other in client.studies()]


def test_a_study_can_be_cancelled(client):
    study = client.submit_study(BOWL | {"settings": ENDLESS}, runs=3)
    assert client.cancel_study(study).status == "cancelled"


def test_lost_replies_are_retried_without_making_a_second_job(client, faulty_proxy):
    with cpso.Client(faulty_proxy.url) as unlucky:
        faulty_proxy.faults += ["hang up", 502, 503]
        job = unlucky.submit(BOWL | {"name": "retried"})
        assert not faulty_proxy.faults
        assert [other.id for other in client.jobs() if other.name == "retried"] == [job.id]
        faulty_proxy.faults.append("hang up")
        unlucky.delete(job)
    assert "retried" not in [other.name for other in client.jobs()]


def test_ones_own_idempotency_key_finds_the_job_again(client):
    first, second = (client.submit(BOWL, idempotency_key="nightly-1") for _ in range(2))
    assert first.id == second.id


def test_a_wrong_address_is_explained(faulty_proxy):
    absent = cpso.Client(f"127.0.0.1:{free_port()}", retry_for=0.2)
    with absent, pytest.raises(cpso.ServiceError, match="`cpso serve` is running") as raised:
        absent.solve(BOWL)
    assert raised.value.status is None
    faulty_proxy.faults.append(200)
    with cpso.Client(faulty_proxy.url) as other, pytest.raises(cpso.ServiceError, match="not as a"):
        other.validate(BOWL)
    with pytest.raises(ValueError, match="Write it like"):
        cpso.Client("ftp://127.0.0.1")


def test_the_key_comes_from_the_argument_or_the_environment(start_service, monkeypatch):
    url = start_service(CPSO_API_KEYS="first,second").url
    monkeypatch.setenv("CPSO_API_KEY", "first\n")
    with cpso.Client(url) as first, cpso.Client(url, "second") as second:
        assert first.solve(BOWL).feasible
        assert (len(list(first.jobs())), len(list(second.jobs()))) == (1, 0)
    with cpso.Client(url, "third") as third, pytest.raises(cpso.ServiceError) as raised:
        third.validate(BOWL)
    assert raised.value.status == 401


def test_every_public_name_exists_and_the_client_loads_no_solver():
    assert all(getattr(cpso, name) for name in cpso.__all__)
    code = "import cpso, sys; cpso.Client; print({'casadi', 'scipy', 'numexpr'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
