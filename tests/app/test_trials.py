"""The routes of trials, on a real service. The first tests are the usual complaints about such."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import cpso
from benchmarks.deployment import eventually, http_client
from benchmarks.receiver import SETTINGS, Receiver
from tests.app.samples import (
    ask,
    bowl,
    endless,
    evaluate_all,
    faults,
    job_when,
    simulate,
    simulated,
    submit,
    tell,
    when_finished,
    when_running,
)

BRIEF = 0.01  # seconds of lease


@pytest.fixture
def http(service):
    return service.http


def finished(http, path):
    return http.get(f"{path}/trials").raise_for_status().json()["trials"]


def lose(http, path):
    """Takes a trial, and lets its lease run out."""
    [trial] = ask(http, path, lease=BRIEF)
    time.sleep(2 * BRIEF)
    return trial


@pytest.mark.parametrize("method", ["auto", "cpso"])
def test_evaluators_that_ask_together_get_different_points_that_meet_the_known_constraints(
    http, method
):
    grid = {"type": "integer", "lower": 0, "upper": 6}  # 28 points have x + y <= 6
    problem = simulated(evaluations=100, method=method) | {"variables": {"x": grid, "y": grid}}
    path = submit(http, problem)
    with ThreadPoolExecutor(8) as pool:
        [job, *_] = pool.map(lambda _: evaluate_all(http, path), range(8))
    points = [(trial["x"]["x"], trial["x"]["y"]) for trial in finished(http, path)]
    assert sorted(points) == [(x, y) for x in range(7) for y in range(7 - x)]
    assert (job["status"], job["result"]["x"]) == ("completed", {"x": 1, "y": 2})


def test_a_late_result_is_taken_and_the_first_result_stands(http):
    path = submit(http, simulated())
    late = lose(http, path)
    [again] = ask(http, path)
    assert (again["id"], again["x"]) == (late["id"], late["x"])
    assert tell(http, path, late).status_code == 200
    assert tell(http, path, again).status_code == 200
    other = tell(http, path, again, outputs={"cost": -1, "loads": [0, 0]})
    assert (other.status_code, tell(http, path, again, error="no").status_code) == (409, 409)
    assert [trial["outputs"] for trial in finished(http, path)] == [simulate(late["x"])]


def test_a_batch_comes_whole_and_a_renewed_lease_keeps_its_trial(http):
    path = submit(http, simulated())
    job_when(http, path, lambda job: job["trials"])
    kept = lose(http, path)
    renewed = http.post(f"{path}/trials/{kept['id']}/renew?lease=60").raise_for_status().json()
    assert renewed["x"] == kept["x"] and renewed["expires_at"] > kept["expires_at"]
    batch = ask(http, path, count=8)
    assert [trial["id"] for trial in batch] == list(range(2, 10))
    assert http.get(path).json()["trials"]["running"] == 9
    assert len(http.get(f"{path}/trials").json()["running"]) == 9


def test_a_lost_evaluator_does_not_make_a_bad_point_until_the_third_loss(http):
    path = submit(http, simulated(evaluations=2))
    first = lose(http, path)
    assert lose(http, path)["id"] == first["id"]
    for _ in range(3):  # handing it back is no loss
        [held] = ask(http, path)
        http.post(f"{path}/trials/{held['id']}/renew?lease=0").raise_for_status()
    assert finished(http, path) == []
    assert lose(http, path)["id"] == first["id"]

    [failed] = eventually(lambda: finished(http, path))  # though nobody asks
    assert (failed["outputs"], failed["feasible"]) == (None, False)
    assert "lease ran out 3 times" in failed["error"]
    assert "three times" in tell(http, path, first).json()["detail"]
    counts = evaluate_all(http, path)["trials"]
    assert (counts["running"], counts["done"], counts["failed"]) == (0, 1, 1)


def test_an_ask_never_hangs_and_one_slow_trial_idles_nobody(http):
    path = submit(http, simulated(evaluations=20))
    [slow] = ask(http, path)
    for _ in range(19):
        tell(http, path, *ask(http, path)).raise_for_status()
    for wait in (0, 0.2):
        reply = http.post(f"{path}/trials?wait={wait}", timeout=10)
        assert reply.json() == {"status": "running", "trials": []}
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(http.post, f"{path}/trials?wait=60", timeout=30)
        tell(http, path, slow).raise_for_status()
        assert waiting.result().json() == {"status": "completed", "trials": []}


def test_one_evaluator_gets_the_run_that_the_seed_gives_without_a_service(http):
    path = submit(http, simulated())
    job, here = evaluate_all(http, path), cpso.solve(simulated(), evaluate=simulate)
    result, trials = job["result"], finished(http, path)
    assert (result["x"], result["outputs"]) == (here.x, here.outputs)
    assert (job["stop_reason"], job["verdict"], job["attempts"]) == ("generations", "feasible", 1)
    assert result["evaluations"] == len(trials) == 30
    for trial in trials:
        assert trial["objective"] == pytest.approx(trial["outputs"]["cost"] + 3)
        assert trial["feasible"] == (max(trial["outputs"]["loads"]) <= 4 + 1e-6)
    entries = http.get(f"{path}/progress").json()["entries"]
    assert [entry["evaluations"] for entry in entries] == list(range(1, 31))
    assert "event: end" in http.get(f"{path}/events").text

    page = http.get(f"{path}/trials?after=25&limit=3").json()
    assert (page["trials"], page["next"], page["more"]) == (trials[25:28], 28, True)
    assert tell(http, path, trials[0]).status_code == 200  # a repeat, even after the end


def test_a_repeated_ask_gives_the_same_trials(http):
    path = submit(http, simulated())
    once = {"Idempotency-Key": "node 7: first"}
    replies = [http.post(f"{path}/trials?count=2&wait=30", headers=once).json() for _ in range(2)]
    assert replies[0] == replies[1] and replies[0]["trials"]


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        ('{"outputs": {"cost": 1}}', "/outputs/loads"),
        ('{"outputs": {"cost": 1, "loads": [1, 2, 3]}}', "/outputs/loads"),
        ('{"outputs": {"cost": "high", "loads": [1, 2]}}', "/outputs/cost"),
        ('{"cost": 1, "loads": [1, 2]}', "/outputs"),
        ('{"outputs": {"cost": 1, "loads": [1, 2]}, "error": "both"}', "/error"),
        ('{"error": 7}', "/error"),
        ("[]", ""),
        ("", ""),
    ],
)
def test_a_misshapen_tell_is_refused_and_the_trial_stays_open(http, body, pointer):
    path = submit(http, simulated())
    [trial] = ask(http, path)
    assert list(faults(http.put(f"{path}/trials/{trial['id']}", content=body))) == [pointer]
    assert tell(http, path, trial).status_code == 200


def test_errors_and_values_that_are_no_numbers_fail_their_trials_and_not_the_job(http):
    path = submit(http, simulated(evaluations=5))
    text = 'mesh "NaN" <b>\n' + "é" * 30_000 + "the end"
    bodies = [json.dumps({"error": text})] + [
        f'{{"outputs": {{"cost": 1, "loads": [{value}, 1]}}}}' for value in ("null", "NaN", "-inf")
    ]
    for body in bodies:
        [trial] = ask(http, path)
        http.put(f"{path}/trials/{trial['id']}", content=body).raise_for_status()
    job, trials = evaluate_all(http, path), finished(http, path)
    assert [trial["outputs"] is None for trial in trials] == [True] * 4 + [False]
    error = trials[0]["error"]
    assert (len(error), error[:15], error[-7:]) == (2000, text[:15], "the end")
    assert job["result"]["x"] == trials[4]["x"]
    assert "4 of 5 trials failed" in job["result"]["warnings"][-1]["detail"]


def test_outputs_over_a_set_are_told_by_label_or_in_order(http):
    problem = {
        "sets": {"sites": ["Köln", "Oslo"]},
        "variables": {"flow": {"over": ["sites"], "lower": 0, "upper": 1}},
        "outputs": {"level": {"over": ["sites"]}},
        "minimize": "level['Oslo']",
    }
    path = submit(http, problem)
    [trial] = ask(http, path)
    assert list(trial["x"]["flow"]) == ["Köln", "Oslo"]
    assert tell(http, path, trial, outputs={"level": {"Oslo": 2}}).status_code == 422
    assert tell(http, path, trial, outputs={"level": {"Oslo": 2, "Köln": 1}}).status_code == 200
    assert tell(http, path, trial, outputs={"level": [1.0, "2"]}).status_code == 200
    assert finished(http, path)[0]["objective"] == 2


def test_cancelling_keeps_the_best_trial_and_closes_the_open_ones(http):
    path = submit(http, simulated())
    told, still_open = ask(http, path), ask(http, path)
    tell(http, path, *told).raise_for_status()
    job_when(http, path, lambda job: job["result"])
    job = http.post(f"{path}/cancel").json()
    assert (job["status"], job["result"]["x"]) == ("cancelled", told[0]["x"])
    assert "cancelled" in tell(http, path, *still_open).json()["detail"]
    assert http.post(f"{path}/trials/2/renew").status_code == 409
    assert http.post(f"{path}/trials").json() == {"status": "cancelled", "trials": []}
    untried = http.post(submit(http, simulated()) + "/cancel").json()
    assert (untried["status"], untried["result"]) == ("cancelled", None)


def test_constraints_without_outputs_can_end_the_job_before_any_trial(http):
    path = submit(http, simulated() | {"constraints": ["x + y >= 20"]})
    assert when_finished(http, path)["verdict"] == "infeasible"


def test_every_constraint_of_a_large_result_can_be_listed(http):
    problem = simulated(evaluations=1) | {"outputs": {"cost": {}, "loads": {"shape": [600]}}}
    path = submit(http, problem)
    tell(http, path, *ask(http, path), outputs={"cost": 0, "loads": [1.5] * 600})
    when_finished(http, path)
    constraints = http.get(f"{path}?constraints=all").json()["result"]["constraints"]
    assert [report["slack"] for report in constraints[:-1]] == [2.5] * 600


def test_what_has_no_trials_says_so(http):
    ordinary, path = submit(http, bowl()), submit(http, simulated())
    for reply in (http.post(f"{ordinary}/trials"), http.get(f"{ordinary}/trials")):
        assert "has no trials" in faults(reply)[""]
    assert http.get(ordinary).json()["trials"] is None
    for unknown in ("1", "99", "first"):  # the first is ready, but was never handed out
        assert tell(http, path, {"id": unknown}, error="no").status_code == 404
    assert (
        "not supported in a study" in faults(http.post("/v1/studies", json=simulated()))["/outputs"]
    )
    assert "/outputs" in faults(http.get(f"{path}/landscape"))
    assert http.post("/v1/validate", json=simulated()).json()["valid"]


def test_trials_are_under_the_keys_limits_and_webhooks_and_hold_no_slot(start_service):
    limits = {"CPSO_MAX_TRIALS": 5, "CPSO_MAX_QUEUED_JOBS": 2, "CPSO_API_KEYS": "a,b"}
    service = start_service(workers=1, **limits, **SETTINGS)
    own, other = http_client(service.url, "a"), http_client(service.url, "b")
    assert "/settings/evaluations" in faults(own.post("/v1/jobs", json=simulated(evaluations=6)))
    vast = simulated(evaluations=1) | {"outputs": {"cost": {}, "loads": {"shape": [100_000]}}}
    assert "2 MB" in faults(own.post("/v1/jobs", json=vast))["/outputs"]
    wide = {"variables": {"x": {"shape": [500]}}, "outputs": {"y": {"shape": [5000]}}}
    wide["minimize"] = "sum(y)"
    assert "2,000,000" in faults(own.post("/v1/jobs", json=wide))["/outputs"]

    with Receiver(lambda _: 204) as receiver:
        path = submit(own, simulated(evaluations=None), params={"webhook": receiver.url})
        submit(own, simulated(evaluations=5))
        assert own.post("/v1/jobs", json=simulated(evaluations=5)).status_code == 429
        assert len(own.get("/v1/jobs?status=running&in_study=false").json()["jobs"]) == 2
        [trial] = ask(own, path, lease=BRIEF)
        replies = [other.post(f"{path}/trials"), other.get(f"{path}/trials")]
        replies += [tell(other, path, trial), other.post(f"{path}/trials/1/renew")]
        assert [reply.status_code for reply in replies] == [404] * 4

        when_running(own, submit(own, endless()))  # it has the only slot, and keeps it
        job = evaluate_all(own, path)
        assert (job["stop_reason"], job["trials"]["done"]) == ("generations", 5)
        [call] = eventually(lambda: receiver.about(job["id"]))
        assert call.event["data"]["trials"]["done"] == 5
    assert 'cpso_trials_total{status="done"} 5.0' in own.get("/metrics").text
