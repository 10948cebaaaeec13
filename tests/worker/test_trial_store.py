"""The store's rules for trials, on a real Redis, with the steps taken by the test."""

import asyncio
import json
import random
import time

import pytest

from app.backend.checks import draft_job
from app.backend.trial_checks import read_tell
from tests.app.samples import simulate, simulated
from worker.config import Config
from worker.slot import Slot
from worker.stepper import Stepper
from worker.store import records
from worker.store.api_store import Allowance, ApiStore
from worker.store.errors import NoRoomForTrials, QuotaExceeded, TrialClosed
from worker.store.trial_records import read_ended_trial
from worker.store.trial_store import TrialStore
from worker.store.worker_store import Load, WorkerStore

SHARED_KEYS = {b"cpso:counters", b"cpso:sweep", b"cpso:workers"}
ROOMY = Allowance(100, 10**9)


class Store:
    """The API's and the workers' sides of the store, for one job at a time."""

    def __init__(self, redis, runner):
        self.redis, self.run = redis.client, runner.run
        self.config = Config(redis_url=redis.url)
        self.api, self.worker = ApiStore(redis.url), WorkerStore(self.config)
        self.trials = TrialStore(self.api.connection)
        self.steppers = [Stepper(Slot(), self.worker, self.config) for _ in range(2)]
        self._numbers = iter(range(1, 10**6))

    def submit(self, problem, allowance=ROOMY, **settings):
        draft = draft_job(json.dumps(problem).encode(), Config(**settings))
        self.ref, _ = self.run(self.api.submit("a", draft, allowance))

    def claim(self):
        return self.worker.claim_step(next(self._numbers))

    def settle(self):
        while step := self.claim():
            self.steppers[0].carry_out(step)

    def ask(self, count=1, lease=60, allowance=ROOMY):
        asker = f"{next(self._numbers):032}"
        asking = self.trials.ask(self.ref, asker, count, lease, allowance, "overdue")
        return [json.loads(trial) for trial in self.run(asking).trials]

    def tell(self, trial):
        body = json.dumps({"outputs": simulate(trial["x"])}).encode()
        result, failed = read_tell(body, self.run(self.trials.output_shapes(self.ref)))
        self.run(self.trials.tell(self.ref, trial["id"], result, failed=failed))

    def ended(self):
        return list(map(read_ended_trial, self.run(self.trials.page(self.ref, 0, 1000)).lines))

    def job(self):
        fields = self.run(self.api.fields(self.ref, records.JOB))
        return json.loads(records.read_job_json(self.ref.id, fields))

    def stored_bytes(self):
        return sum(self.run(self.api.statistics()).stored_bytes)

    def sweep(self):
        self.redis.hset("cpso:sweep", mapping={"heard": 2**50, "reclaim_from": 0})  # no outage
        return self.worker.heartbeat("w@host", Load(1, 1, 0, 1), [])


@pytest.fixture
def store(redis):
    redis.client.flushall()
    with asyncio.Runner() as runner:
        opened = Store(redis, runner)
        yield opened
        runner.run(opened.api.close())


@pytest.mark.parametrize("seed", range(4))
def test_in_any_order_of_events_each_point_is_one_trial_and_each_tell_is_kept(store, seed):
    rng, held, told, steps = random.Random(seed), [], {}, []
    store.submit(simulated(evaluations=40, method=["auto", "cpso"][seed % 2], population=8))
    for _ in range(3000):
        event = rng.choice(["ask", "tell", "tell", "hand back", "claim", "step", "step", "lose"])
        try:
            if event == "ask":
                held += store.ask(rng.randint(1, 4), lease=rng.choice([0.001, 60]))
            elif event == "tell" and held:
                trial = held.pop(rng.randrange(len(held)))
                store.tell(trial)
                told[trial["id"]] = trial["x"]
            elif event == "hand back" and held:
                store.run(store.trials.renew(store.ref, rng.choice(held)["id"], 0))
        except TrialClosed:
            pass  # it has lost three leases, or was told by another holder
        if event == "claim" and (step := store.claim()):
            steps.append(step)
        elif event == "step" and steps:  # perhaps one that was taken away since
            rng.choice(store.steppers).carry_out(steps.pop(rng.randrange(len(steps))))
        elif event == "lose" and steps and rng.random() < 0.3:
            store.worker.lose(steps[-1].token, "it froze")
            store.redis.hdel(f"cpso:job:{store.ref.id}", "lost_steps")
        if store.run(store.api.status(store.ref)).finished:
            break

    job, ended = store.job(), store.ended()
    assert (job["status"], job["result"]["evaluations"]) == ("completed", 40)
    assert sorted(trial.id for trial in ended) == list(range(1, 41))
    assert len({json.dumps(trial.x) for trial in ended}) == 40
    assert {trial.id: trial.x for trial in ended if trial.outputs} == told
    store.run(store.api.delete(store.ref))
    assert set(store.redis.keys()) <= SHARED_KEYS


def test_a_tell_during_the_last_step_is_in_the_result(store):
    store.submit(simulated(target=1e9) | {"constraints": []})
    store.ask(2)
    store.settle()
    worse, better = sorted(store.ask(2), key=lambda trial: -simulate(trial["x"])["cost"])
    store.tell(worse)
    step = store.claim()
    store.tell(better)
    store.steppers[0].carry_out(step)
    store.settle()
    assert (store.job()["stop_reason"], store.job()["result"]["x"]) == ("target", better["x"])


def test_only_steps_that_are_lost_in_a_row_fail_the_job(store):
    store.submit(simulated())
    for _ in range(3):
        for _ in range(2):
            store.worker.lose(store.claim().token, "it died")
        store.settle()
        store.tell(*store.ask())
    for _ in range(3):
        store.worker.lose(store.claim().token, "it died")
    assert (store.job()["status"], len(store.ended())) == ("failed", 3)


@pytest.mark.parametrize(("trials", "status"), [(0, "cancelled"), (1, "completed")])
def test_a_job_that_hears_nothing_ends_with_its_best_point(store, trials, status):
    store.submit(simulated(), max_idle_days=1e-9)
    store.settle()
    for trial in store.ask()[:trials]:
        store.tell(trial)
    time.sleep(0.002)
    assert store.sweep().step_wake_ups == 1
    store.settle()
    job = store.job()
    assert (job["status"], bool(job["result"])) == (status, bool(trials))
    assert "No evaluator was heard from" in (job["error"] or job["result"]["message"])


def test_a_job_that_hears_from_an_evaluator_waits_on(store):
    store.submit(simulated())
    store.settle()
    store.redis.hset(f"cpso:job:{store.ref.id}", "created", 0)
    store.redis.zadd("cpso:alarms", {store.ref.id: 0})
    store.ask()
    store.sweep()
    store.settle()
    assert store.job()["status"] == "running"
    assert store.redis.zscore("cpso:alarms", store.ref.id) > 1000 * (time.time() + 6 * 86_400)


def test_trials_count_against_the_quota_which_stops_asks_and_never_a_tell(store):
    with pytest.raises(QuotaExceeded, match="fewer runs or trials"):
        store.submit(simulated(evaluations=50_000), Allowance(100, 10**7))
    store.submit(simulated(evaluations=2))
    store.ask(2)
    store.settle()
    held, before = store.ask(2), store.stored_bytes()
    store.tell(held[0])
    assert store.stored_bytes() > before
    with pytest.raises(NoRoomForTrials):
        store.ask(allowance=Allowance(100, before))
    store.redis.config_set("maxmemory", 1)
    try:
        store.tell(held[1])
        store.settle()
    finally:
        store.redis.config_set("maxmemory", 0)
    assert store.job()["status"] == "completed"
    assert store.stored_bytes() < before  # the checkpoint and the reserve are given back
