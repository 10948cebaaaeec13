"""The store's rules, on a real Redis and with no worker in between."""

import asyncio
import json
import random
import time

import pytest

import cpso
from app.backend.checks import draft_job
from app.backend.study_plan import draft_study
from app.backend.study_table import study_json
from cpso.engine.observer import Update
from cpso.schema.jobs import Status
from cpso.schema.result import Progress
from tests.app.samples import bowl
from worker.config import Config
from worker.store import records
from worker.store.api_store import Allowance, ApiStore, Ref
from worker.store.errors import NotFound, QueueFull, StoreUnavailable
from worker.store.worker_store import Load, News, WorkerStore

SHARED_KEYS = {b"cpso:counters", b"cpso:sweep", b"cpso:workers"}


class Store:
    """Both sides of the store, called synchronously."""

    def __init__(self, url, runner):
        self.config = Config(redis_url=url, retention_days=1e-9)
        self.api, self.worker, self.run = ApiStore(url), WorkerStore(self.config), runner.run
        self.result = cpso.solve(bowl())
        self._tokens = iter(range(1, 10**6))

    def submit(self, owner="a", runs=None, most_queued=100, once=None):
        draft, extra = (draft_study, {"runs": runs}) if runs else (draft_job, {})
        checked = draft(json.dumps(bowl() | extra | {"name": owner}).encode(), self.config)
        return self.run(self.api.submit(owner, checked, Allowance(most_queued, 10**9), once))[0]

    def claim(self):
        return self.worker.claim(next(self._tokens))

    def complete(self, claim):
        claim.news.set_result(self.result)
        return self.worker.report(claim.token, claim.news, Status.COMPLETED)

    def status(self, ref):
        return self.run(self.api.status(ref))

    def sweep(self):
        time.sleep(0.002)
        return self.worker.heartbeat("w@host", Load(slots=1, idle=1, busy=0, idle_steppers=1), [])


@pytest.fixture
def store(redis):
    redis.client.flushall()
    with asyncio.Runner() as runner:
        opened = Store(redis.url, runner)
        yield opened
        runner.run(opened.api.close())


def update(*generations):
    entries = [
        Progress(generation=g, evaluations=g, elapsed=0, objective=1, violation=0, feasible=True)
        for g in generations
    ]
    return Update(
        entries[-1],
        [(e.generation, e.model_dump_json().encode()) for e in entries],
        [],
        None,
        b"\x00\xffcheckpoint",
    )


def test_owners_take_turns(store):
    for owner in "aaaabbc":
        store.submit(owner)
    served = [store.claim().problem.document()["name"] for _ in range(7)]
    assert "".join(served) == "abcabaa"
    assert store.claim() is None


def test_direct_jobs_and_a_study_take_turns(store):
    store.submit(runs=4)
    store.submit(), store.submit()
    in_study = [store.claim().problem.changes is not None for _ in range(6)]
    assert in_study == [False, True, False, True, True, True]


def test_a_study_is_queued_whole_or_not_at_all_and_leaves_room_for_direct_jobs(store):
    store.submit(runs=3, most_queued=4)
    with pytest.raises(QueueFull):
        store.submit(runs=2, most_queued=4)
    for _ in range(4):
        store.submit(most_queued=4)
    assert store.run(store.api.statistics()).counters["job:queued"] == 7


def test_a_job_handed_back_keeps_its_place_its_history_and_its_checkpoint(store):
    ref, _ = store.submit(), store.submit()
    first = store.claim()
    first.news.add(update(1, 2, 3))
    store.worker.report(first.token, first.news, Status.QUEUED)

    second = store.claim()
    assert (second.job_id, second.attempt, second.checkpoint) == (ref.id, 1, b"\x00\xffcheckpoint")
    second.news.add(update(2, 3, 4))
    assert store.worker.report(second.token, second.news) == "go"
    _, lines = store.run(store.api.history(ref, "entries", 0))
    assert [json.loads(line)["generation"] for line in lines] == [1, 2, 3, 4]
    assert store.complete(first) == "refused"


def test_a_command_whose_reply_was_lost_can_be_sent_again(store):
    ref, _ = store.submit(), store.submit()
    claim = store.claim()
    assert store.worker.claim(claim.token).job_id == ref.id
    for generations in ([1, 2], [1, 2, 3]):
        news = News()
        news.add(update(*generations))
        store.worker.report(claim.token, news)
    assert len(store.run(store.api.history(ref, "entries", 0))[1]) == 3


def test_polls_that_arrive_together_each_get_their_own_answer(store):
    ref = store.submit()
    claim = store.claim()
    claim.news.add(update(*range(1, 1251)))  # so that the answers do not fit in one reply
    store.worker.report(claim.token, claim.news)

    async def poll_together():
        polls = [store.api.history(ref, "entries", after) for after in range(250)]
        stranger = store.api.history(Ref("job", "b", ref.id), "entries", 0)
        return await asyncio.gather(stranger, *polls, return_exceptions=True)

    refused, *pages = store.run(poll_together())
    assert isinstance(refused, NotFound)
    assert [len(lines) for _, lines in pages] == list(range(1250, 1000, -1))


def test_a_job_cut_off_before_any_point_fails_with_a_reason(store):
    ref = store.submit()
    store.worker.report(store.claim().token, News(), Status.COMPLETED, "it overran")
    job = json.loads(records.read_job_json(ref.id, store.run(store.api.fields(ref, records.JOB))))
    assert (job["status"], job["result"]) == ("failed", None)
    assert "it overran" in job["error"]


def test_a_study_with_a_failed_job_has_failed(store):
    study = store.submit(runs=2)
    store.worker.report(store.claim().token, News(), Status.FAILED, "no memory")
    assert store.status(study) == "running"
    store.complete(store.claim())
    assert store.status(study) == "failed"


@pytest.mark.parametrize(
    ("runs", "verdict"),
    [
        ({"feasible": 1, "locally_optimal": 2}, "feasible"),
        ({"locally_optimal": 1, "optimal": 1.00001}, "optimal"),
        ({"unknown": None, "infeasible": None}, "infeasible"),
        ({"unknown": None}, "unknown"),
    ],
)
def test_a_row_has_the_verdict_of_its_best_run_or_what_another_proved(store, runs, verdict):
    async def row():
        pieces = [piece async for piece in study_json(store.api, study, points=False)]
        return json.loads(b"".join(pieces))["rows"][0]

    study, plain = store.submit(runs=len(runs)), store.result
    assert store.run(row())["verdict"] is None
    for said, objective in runs.items():
        changes = {"verdict": said, "objective": objective, "feasible": objective is not None}
        store.result = plain.model_copy(update=changes)
        store.complete(store.claim())
    assert store.run(row())["verdict"] == verdict


def test_cancelling_ends_a_study_that_missed_the_end_of_a_job(store, redis):
    """As the first release left those whose Redis user had no channels."""
    study = store.submit(runs=1)
    redis.client.hset(f"cpso:study:{study.id}", "finished_jobs", -1)
    store.complete(store.claim())
    store.run(store.api.cancel(study, at_once=True))
    assert store.status(study) == "cancelled"


def test_a_lost_wake_up_is_replaced(store):
    assert store.sweep().wake_ups == 0
    store.submit()
    assert store.sweep().wake_ups == 1


def test_only_what_has_ended_expires_and_it_leaves_no_key(store, redis):
    job, study = store.submit(once="job"), store.submit(runs=2, once="study")
    claims = [store.claim() for _ in range(3)]
    for claim in claims[:2]:
        claim.news.add(update(1))
        store.complete(claim)
    store.sweep()
    with pytest.raises(NotFound):
        store.status(job)
    assert store.status(Ref("job", "a", claims[1].job_id)) == "completed"
    assert store.status(study) == "running"
    store.complete(claims[2])
    store.sweep()
    assert set(redis.client.keys()) <= SHARED_KEYS


def test_a_later_format_is_neither_read_nor_solved(store, redis):
    ref = store.submit()
    redis.client.hset(f"cpso:job:{ref.id}", "format", records.FORMAT + 1)
    assert store.claim() is None
    with pytest.raises(StoreUnavailable, match="later release"):
        store.run(store.api.fields(ref, records.JOB))


@pytest.mark.parametrize("seed", range(5))
def test_in_any_order_of_events_each_job_ends_once(store, redis, seed):
    rng, refs, claims, endings, jobs = random.Random(seed), [], [], {}, 0
    for _ in range(250):
        event = rng.choice(["submit", "claim", "claim", "complete", "return", "lose", "cancel"])
        if event == "submit":
            runs = rng.choice([None, None, 3])
            refs.append(store.submit(rng.choice("ab"), runs))
            jobs += runs or 1
        elif event == "claim" and (claim := store.claim()):
            claims.append(claim)
        elif event == "cancel" and refs:
            store.run(store.api.cancel(rng.choice(refs), at_once=rng.random() < 0.5))
        elif claims:
            claim = rng.choice(claims[-4:])  # perhaps one that has lost its job
            if event == "complete":
                store.complete(claim)
            elif event == "return":
                store.worker.report(claim.token, News(), Status.QUEUED)
            elif event == "lose":
                store.worker.lose(claim.token, "it died")
        for ref in refs[-5:]:
            if (status := store.status(ref)).finished or ref in endings:
                assert endings.setdefault(ref, status) == status

    for ref in refs:
        store.run(store.api.delete(ref))
    counters = store.run(store.api.statistics()).counters
    assert sum(count for name, count in counters.items() if name.startswith("outcome")) == jobs
    assert not any(counters[name] for name in counters if name.startswith(("job:", "study:")))
    assert set(redis.client.keys()) <= SHARED_KEYS


@pytest.mark.parametrize("finished_runs", [1, 2])
def test_the_finished_jobs_of_a_lost_study_expire(store, redis, finished_runs):
    study, claims = store.submit(runs=2), [store.claim(), store.claim()]
    for claim in claims[:finished_runs]:
        store.complete(claim)
    redis.client.delete(f"cpso:study:{study.id}")
    for claim in claims[finished_runs:]:
        store.complete(claim)
    store.sweep()
    assert set(redis.client.keys()) <= SHARED_KEYS
