"""The client as an evaluator, against a real service."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

import cpso
from tests.app.samples import bowl, simulate, simulated


@pytest.fixture
def client(service):
    with cpso.Client(service.url) as opened:
        yield opened


def broken(_):
    raise ZeroDivisionError("no licence")


@pytest.mark.parametrize("workers", [1, 4, "executor"])
def test_solve_evaluates_here_with_arrays_and_a_later_exception_fails_its_trial(client, workers):
    problem = {
        "variables": {"x": {"shape": [3], "lower": -1, "upper": 1, "start": [0.5, 0, 0]}},
        "outputs": {"squares": {"shape": [3]}},
        "minimize": "sum(squares)",
        "settings": {"evaluations": 20},
    }
    points, threads = [], set()

    def evaluate(point):
        points.append(point["x"])
        threads.add(threading.current_thread())
        if point["x"][0] < 0:
            raise RuntimeError("diverged")
        return {"squares": point["x"] ** 2, "solver": object()}

    with ThreadPoolExecutor(2) as executor:
        width = executor if workers == "executor" else workers
        result = client.solve(problem, evaluate=evaluate, workers=width)
    assert result.evaluations == len(points) == 20
    assert result.objective == pytest.approx(min(np.sum(x**2) for x in points if x[0] >= 0))
    assert (threads == {threading.current_thread()}) == (workers == 1)
    failures = sum(x[0] < 0 for x in points)
    expected = [f"{failures} of 20 trials failed. The last error: RuntimeError: diverged"]
    assert [fault.detail for fault in result.warnings] == (expected if failures else [])


@pytest.mark.parametrize(
    ("evaluate", "raised"),
    [(broken, ZeroDivisionError), (lambda _: {"cost": 1}, cpso.InvalidProblem)],
)
def test_a_mistake_at_the_first_point_is_raised_and_cancels_the_job(client, evaluate, raised):
    with pytest.raises(raised):
        client.solve(simulated(), evaluate=evaluate, idempotency_key=raised.__name__)
    job = client.submit(simulated(), idempotency_key=raised.__name__)
    assert (job.status, job.trials.failed) == ("cancelled", 0)


def test_a_broken_evaluator_spends_no_budget_and_a_sound_one_tells_its_first_failure(client):
    job = client.submit(simulated(evaluations=8))
    [first] = client.ask(job, wait=30).trials
    client.tell(job, first, simulate(first.x))
    with pytest.raises(ZeroDivisionError):
        client.work(job, broken)
    counts = client.job(job).trials
    assert (counts.running, counts.done, counts.failed) == (0, 1, 0)

    calls = count()
    ended = client.work(job, lambda x: simulate(x) if next(calls) else broken(x))
    errors = [trial.error for trial in client.trials(job) if trial.error]
    assert (ended.status, errors) == ("completed", ["ZeroDivisionError: no licence"])


def test_a_failure_at_the_only_point_that_is_left_is_told(client):
    job = client.submit(simulated(evaluations=2))
    client.tell(job, *client.ask(job, wait=30).trials, error="\udcff")
    assert client.work(job, broken).trials.failed == 2


def test_work_renews_its_lease_and_ctrl_c_hands_the_trial_back(client, service):
    job, expiries = client.submit(simulated()), set()

    def evaluate(_):
        while len(expiries) < 3:
            page = service.http.get(f"/v1/jobs/{job.id}/trials").json()
            expiries.update(trial["expires_at"] for trial in page["running"])
            time.sleep(0.02)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        client.work(job, evaluate, lease=0.6)
    assert client.job(job).trials.running == 0
    assert [trial.id for trial in client.ask(job).trials] == [1]


def test_work_ends_quietly_when_the_job_is_cancelled_during_a_trial(client):
    job = client.submit(simulated())
    assert client.work(job, lambda x: client.cancel(job) and simulate(x)).status == "cancelled"


def test_a_function_for_a_problem_without_outputs_is_refused(client):
    with pytest.raises(cpso.InvalidProblem, match="outputs"):
        client.solve(bowl(), evaluate=simulate)
    with pytest.raises(cpso.InvalidProblem, match="has no trials"):
        client.work(client.submit(bowl()), simulate)


def test_a_bad_first_point_that_was_handed_back_does_not_stop_a_sound_evaluator(client):
    job = client.submit(simulated(evaluations=3))
    [first], calls = client.ask(job, wait=30).trials, count()

    def evaluate(x):
        if not next(calls):
            client.renew(job, first, lease=0)
        return broken(x) if x == first.x else simulate(x)

    counts = client.work(job, evaluate).trials
    assert (counts.done, counts.failed) == (2, 1)
