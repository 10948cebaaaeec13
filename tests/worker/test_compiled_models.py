"""A model that was slow to read reaches its solver as the API read it."""

import asyncio
import json
from dataclasses import replace
from time import monotonic

import pytest

from app.backend import checks
from cpso.engine.driver import run
from cpso.lowering.checking import check
from cpso.model import compiled
from worker import attempt
from worker.config import Config
from worker.slot import Slot
from worker.store.api_store import Allowance, ApiStore
from worker.store.worker_store import WorkerStore

SETTINGS = {"method": "cpso", "generations": 5, "population": 6, "seed": 1}
PLAN = {
    "sets": {"town": ["Lyon", "Łódź"]},
    "tables": {"site": {"csv": "cost\n3\n4"}},
    "variables": {
        "x": {"over": ["town"], "lower": 0, "upper": 9, "start": {"Lyon": 1}},
        "y": {"over": ["site"], "lower": 0, "upper": 2, "step": 0.5},
        "z": {"shape": [2, 2], "values": [1, 2, 5]},
        "idle": [0, 1],
    },
    "parameters": {"A": [[1, 2], [3, -4]], "knots": [0, 4, 9], "rates": [1, 3, 2]},
    "definitions": {"load": "A @ x", "rate": "interp(x['Lyon'], knots, rates)"},
    "maximize": "rate + interp(y[0], knots, rates) - max(load) - site.cost @ y + sum(A @ z)",
    "constraints": ["1 <= x[t] <= 8 for t in town", "y[0] >= 1 or y[1] >= 1", "x.sum() <= 12"],
    "settings": SETTINGS,
}
FIT = {
    "variables": {"a": [0, 5], "k": [0, 1]},
    "parameters": {"t": [0, 1, 2, 3], "y": [2, 1.2, 0.7, 0.5]},
    "fit": {"formula": "y ~ a*exp(-k*t)", "sigma": [1, 1, 2, 2]},
    "settings": SETTINGS,
}
FRONT = {
    "variables": {"x": [0, 2]},
    "objectives": [{"minimize": "x^2"}, {"maximize": "x"}],
    "settings": {"generations": 3, "points": 3, "seed": 1},
}


@pytest.mark.parametrize("problem", [PLAN, FIT, FRONT])
def test_a_model_that_is_read_back_gives_the_same_result(problem):
    model = replace(check(problem), seconds_to_read=7.0)
    again = compiled.from_bytes(compiled.to_bytes(model, 10**6), model.problem, monotonic())
    assert again.seconds_to_read >= 7
    assert again.size == model.size
    first, second = (run(m).model_dump(exclude={"elapsed"}) for m in (model, again))
    assert first == second


@pytest.mark.parametrize("most", [10, 1000])
def test_a_model_past_the_limit_is_not_written(most):
    assert compiled.to_bytes(check(FIT), most) is None


@pytest.fixture
def carry_out(redis, monkeypatch):
    """Stores a draft and solves it. Gives the result, the worker's readings and the bytes used."""
    config, readings = Config(redis_url=redis.url), []
    monkeypatch.setattr(attempt, "check", lambda *given: readings.append(1) or check(*given))

    async def submit(draft, quota):
        store = ApiStore(redis.url)
        ref, _ = await store.submit("a", draft, Allowance(10, quota))
        await store.close()
        return ref

    def carry_out(draft, quota=10**9):
        redis.client.flushall()
        readings.clear()
        ref, store = asyncio.run(submit(draft, quota)), WorkerStore(config)
        attempt.Attempt(store.claim(1), Slot(), store, config).carry_out()
        record = redis.client.hgetall(f"cpso:job:{ref.id}")
        assert record[b"status"] == b"completed"
        assert b"compiled" not in record
        return record[b"x"], len(readings), int(redis.client.hget("cpso:stored", "a"))

    return carry_out


def draft(monkeypatch, slow_from):
    monkeypatch.setattr(checks, "SLOW_TO_READ", slow_from)
    return checks.draft_job(json.dumps(PLAN).encode(), Config())


def test_the_solver_does_not_read_it_again_and_its_end_frees_the_room(carry_out, monkeypatch):
    x, readings, used = carry_out(draft(monkeypatch, 1e9))
    assert readings == 1
    assert carry_out(draft(monkeypatch, 0)) == (x, 0, pytest.approx(used, abs=500))


def test_the_solver_reads_the_problem_if_another_release_compiled_it(carry_out, monkeypatch):
    slow = draft(monkeypatch, 0)
    slow.fields["compiled"] = slow.fields["compiled"].replace(b"[1,", b"[0,", 1)
    assert carry_out(slow)[1] == 1


def test_a_job_is_not_refused_for_the_room_that_it_would_take(carry_out, monkeypatch):
    slow = draft(monkeypatch, 0)
    slow.fields["compiled"] += bytes(10**6)
    assert carry_out(slow, quota=10**6)[1] == 1
