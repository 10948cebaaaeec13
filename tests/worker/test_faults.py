"""Kills, freezes and outages, on real processes."""

import signal
import sys
import threading
import time

import pytest

import cpso
from benchmarks.chaos import broken_promises, run_chaos
from benchmarks.deployment import Cluster, Program, eventually, is_alive
from tests.app.samples import (
    ask,
    bowl,
    endless,
    job_when,
    simulate,
    simulated,
    solve,
    submit,
    tell,
    when_finished,
    when_running,
)

pytestmark = pytest.mark.server

IMPATIENT = {"CPSO_LEASE_SECONDS": 3, "CPSO_OVERRUN_SECONDS": 3}


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("faults"), IMPATIENT) as running:
        yield running


@pytest.fixture
def without_worker(deployment):
    """An API on an empty Redis. The API keeps no state, so the tests can share its process."""
    yield deployment
    while deployment.workers:
        worker = deployment.workers.pop()
        worker.kill()
        print(worker.log())  # shown if the test failed
        worker.log_path.unlink()
    for program in (deployment.redis, deployment.api):
        program.signal_all(signal.SIGCONT)
        if program.process.poll() is not None:
            program.start()
    deployment.redis.client.config_set("maxmemory", 0)
    deployment.redis.client.flushall()


@pytest.fixture
def cluster(without_worker):
    without_worker.add_worker()
    without_worker.wait_until("/readyz")
    return without_worker


def entries(http, path):
    return http.get(f"{path}/progress").json()["entries"]


def assert_unbroken(history, start):
    """The history goes on from its start, with no generation twice."""
    assert history[: len(start)] == start
    generations = [entry["generation"] for entry in history]
    assert generations == sorted(set(generations))


def test_a_killed_solvers_job_resumes_to_the_result_of_an_undisturbed_run(cluster):
    http = cluster.http
    # Long enough to pass a checkpoint, however fast or busy this machine is.
    cpso.solve(endless(generations=1))
    began = time.thread_time()
    cpso.solve(endless(generations=1000))
    problem = endless(generations=round(6 * 1000 / (time.thread_time() - began)))
    path = submit(http, problem)
    record = f"cpso:job:{path.rpartition('/')[2]}"
    eventually(lambda: cluster.redis.client.hexists(record, "checkpoint"))
    before = entries(http, path)
    cluster.workers[0].solver().kill()
    undisturbed = cpso.solve(problem)

    job = when_finished(http, path)
    assert (job["status"], job["attempts"]) == ("completed", 2)
    assert job["result"]["x"] == undisturbed.x
    assert job["result"]["evaluations"] == undisturbed.evaluations
    assert_unbroken(entries(http, path), before)
    assert "job resumed" in [event["event"] for event in cluster.workers[0].events()]
    assert cluster.metric("cpso_job_retries_total") == 1


def test_a_job_that_keeps_killing_its_solver_fails_after_three_attempts(cluster):
    path = submit(cluster.http, endless())
    for attempt in (1, 2, 3):
        when_running(cluster.http, path, attempt)
        cluster.workers[0].solver().send_signal(signal.SIGSEGV)
    job = when_finished(cluster.http, path)
    assert (job["status"], job["attempts"]) == ("failed", 3)
    assert "Segmentation fault" in job["error"]
    assert job["result"]["feasible"]
    assert solve(cluster.http, bowl())["status"] == "completed"


def test_a_killed_workers_job_goes_to_another(cluster):
    path = submit(cluster.http, endless())
    when_running(cluster.http, path)
    before, solver = entries(cluster.http, path), cluster.workers[0].solver()
    cluster.add_worker()
    cluster.workers[0].process.kill()
    when_running(cluster.http, path, attempts=2)
    eventually(lambda: len(entries(cluster.http, path)) > len(before))
    assert_unbroken(entries(cluster.http, path), before)
    eventually(lambda: not is_alive(solver))


def test_a_frozen_worker_that_wakes_cannot_overwrite(cluster):
    http, frozen = cluster.http, cluster.workers[0]
    path = submit(http, endless())
    when_running(http, path)
    frozen.signal_all(signal.SIGSTOP)
    cluster.add_worker()
    when_running(http, path, attempts=2)
    ended, history = http.post(f"{path}/cancel").json(), entries(http, path)

    frozen.signal_all(signal.SIGCONT)
    eventually(lambda: "job was no longer ours" in frozen.log())
    assert (http.get(path).json(), entries(http, path)) == (ended, history)
    assert cluster.metric('cpso_jobs_finished_total{status="cancelled"}') == 1


def test_sigterm_hands_a_job_back_with_its_time_and_without_using_an_attempt(cluster):
    http, worker = cluster.http, cluster.workers[0]
    path = submit(http, endless(time_limit=4))
    job_when(http, path, lambda job: job["progress"] and job["progress"]["elapsed"] > 0.5)
    worker.process.terminate()
    assert worker.process.wait(20) == 0
    handed_back = http.get(path).json()
    assert (handed_back["status"], handed_back["attempts"]) == ("queued", 0)
    assert http.get("/readyz").status_code == 503

    worker.start()
    job = when_finished(http, path)
    assert (job["attempts"], job["stop_reason"]) == (1, "time_limit")
    assert job["result"]["objective"] <= handed_back["result"]["objective"]
    times = [entry["elapsed"] for entry in entries(http, path)]
    assert times == sorted(times)


def test_a_stuck_solver_is_cut_off_or_cancelled_with_its_best_point(cluster):
    http, worker = cluster.http, cluster.workers[0]
    overrunning = submit(http, endless(time_limit=3))
    best = when_running(http, overrunning)["result"]
    worker.solver().suspend()
    waiting = submit(http, endless())
    job = when_finished(http, overrunning)
    assert (job["status"], job["stop_reason"], job["attempts"]) == ("completed", "time_limit", 1)
    assert job["result"]["objective"] <= best["objective"]
    assert "overran" in job["result"]["message"]

    when_running(http, waiting)
    worker.solver().suspend()
    job = http.post(f"{waiting}/cancel").json()
    assert (job["status"], job["result"]["stop_reason"]) == ("cancelled", "cancelled")
    assert solve(http, bowl())["status"] == "completed"


def test_runaway_memory_fails_that_job_alone_and_keeps_its_best_point(cluster):
    http = cluster.http
    wide = endless(population=10_000) | {
        "variables": {"x": {"shape": [300], "lower": -1, "upper": 1}},
        "minimize": "sum(x)",
    }
    solve(http, bowl())
    modest = cluster.workers[0].solver().memory_info().rss / 1e6
    path = submit(http, wide)
    best = when_running(http, path)["result"]
    cluster.workers[0].stop()
    # The swarm keeps at least three arrays, of 24 MB each.
    cluster.add_worker(env={"CPSO_MAX_MEMORY_MB": modest + 50})
    job = when_finished(http, path)
    assert (job["status"], "out of memory" in job["error"]) == ("failed", True)
    assert job["result"]["objective"] <= best["objective"]
    assert solve(http, bowl())["status"] == "completed"


WORKER_WHOSE_SOLVER_HAS_A_CHILD = """
import subprocess, sys
import worker.solver
from app.cli.main import main

child = "import time; ballast = b'x' * 600_000_000; time.sleep(120)"
worker.solver.warm_up = lambda: subprocess.Popen([sys.executable, "-c", child])
main(["worker", "--workers", "1"])
"""


def test_a_solvers_children_count_as_its_memory_and_end_with_it(without_worker, tmp_path):
    cluster, command = without_worker, [sys.executable, "-c", WORKER_WHOSE_SOLVER_HAS_A_CHILD]
    worker = Program(command, tmp_path / "worker.log", cluster.env | {"CPSO_MAX_MEMORY_MB": 550})
    cluster.workers.append(worker)
    cluster.wait_until("/readyz")
    [child] = [child for part in worker.process.children() for child in part.children()]
    assert "out of memory" in when_finished(cluster.http, submit(cluster.http, endless()))["error"]
    eventually(lambda: not is_alive(child))


def test_a_killed_api_loses_neither_jobs_nor_idempotency_keys(cluster):
    once = {"Idempotency-Key": "k"}
    path = submit(cluster.http, endless(time_limit=0.5), headers=once)
    cluster.api.kill()
    cluster.api.start()
    assert when_finished(cluster.http, path)["attempts"] == 1
    assert submit(cluster.http, endless(time_limit=0.5), headers=once) == path


def test_killed_checkers_are_replaced(cluster):
    for checker in cluster.api.process.children():
        checker.kill()
    assert solve(cluster.http, bowl())["status"] == "completed"


def assert_unavailable(http, path):
    for reply in (http.post("/v1/jobs", json=bowl()), http.get(path), http.get("/readyz")):
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")
    assert http.get("/healthz").status_code == 200


def test_a_job_that_ends_while_redis_is_down_is_stored_when_it_is_back(cluster):
    http = cluster.http
    path = submit(http, endless(time_limit=1.5))
    when_running(http, path)
    before = entries(http, path)
    cluster.redis.kill()
    assert_unavailable(http, path)
    time.sleep(3.5)  # outlasts the job, and its lease
    cluster.redis.start()
    job = when_finished(http, path)
    assert (job["status"], job["attempts"]) == ("completed", 1)
    assert_unbroken(entries(http, path), before)
    assert solve(http, bowl())["status"] == "completed"


def test_a_frozen_redis_gives_503_and_costs_no_attempt(cluster):
    http = cluster.http
    path = submit(http, endless())
    generation = when_running(http, path)["progress"]["generation"]
    cluster.redis.signal_all(signal.SIGSTOP)
    assert_unavailable(http, path)
    cluster.redis.signal_all(signal.SIGCONT)
    job = job_when(http, path, lambda job: job["progress"]["elapsed"] > 7)
    assert (job["status"], job["attempts"]) == ("running", 1)
    assert job["progress"]["generation"] > generation


def test_a_full_redis_refuses_new_jobs_and_lets_the_rest_end(cluster):
    http = cluster.http
    running, queued = submit(http, endless()), submit(http, bowl())
    when_running(http, running)
    cluster.redis.client.config_set("maxmemory", 1)
    refused = http.post("/v1/jobs", json=bowl())
    assert (refused.status_code, "full" in refused.json()["detail"]) == (503, True)
    assert http.post(f"{running}/cancel").json()["result"]["stop_reason"] == "cancelled"
    assert http.delete(running).status_code == 204
    cluster.redis.client.config_set("maxmemory", 0)
    assert when_finished(http, queued)["status"] == "completed"


def test_a_short_run_of_the_chaos_script(tmp_path):
    dealt, found = run_chaos(tmp_path, jobs=12, seed=2, rounds=1)
    assert dealt
    assert found["completed"] + found["failed"] == 12
    assert not any(broken_promises(found).values())


def test_acknowledged_tells_outlive_every_process_and_an_evaluator_waits_that_out(cluster):
    http, problem = cluster.http, simulated(evaluations=12)
    path, programs = submit(http, problem), (cluster.redis, cluster.api, *cluster.workers)
    told = ask(http, path, count=3)
    cluster.workers[0].kill()  # so that no step takes these in
    for trial in told:
        tell(http, path, trial).raise_for_status()
    before = http.get(f"{path}/trials").json()["trials"]
    assert [trial["objective"] for trial in before] == [simulate(t["x"])["cost"] + 3 for t in told]
    assert http.post(f"{path}/trials", timeout=10).json()["trials"] == []  # and it does not hang
    cluster.workers[0].start()
    crashes = [programs]

    def evaluate(x):
        for doomed in crashes.pop() if crashes else ():
            doomed.kill()
            threading.Timer(0.2, doomed.start).start()
        return simulate(x)

    with cpso.Client(cluster.url, retry_for=0.1) as client:
        job = client.work(path.rpartition("/")[2], evaluate)
    after = http.get(f"{path}/trials").json()["trials"]
    assert (job.status, job.trials.done, after[: len(told)]) == ("completed", 12, before)
