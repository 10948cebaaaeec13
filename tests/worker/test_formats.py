"""Each file in formats/ is a Redis as a release left it, with the answers that release gave.

Never edit one. When the stored form changes, raise records.FORMAT and run make_format.py.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.deployment import Cluster, environment, http_client
from cpso.schema.result import Result
from tests.app.samples import evaluate_all, submit, when_finished
from worker.store.records import FORMAT

pytestmark = pytest.mark.server

FOLDER = Path(__file__).with_name("formats")
FIRST_RELEASE = "4d1f859"


def restore(redis, keys):
    writers = {
        "string": redis.set,
        "hash": lambda key, fields: redis.hset(key, mapping=fields),
        "list": lambda key, items: redis.rpush(key, *items),
        "zset": redis.zadd,
    }
    for key, content in keys.items():
        [(kind, value)] = content.items()
        writers[kind](key, value)


def assert_contains(now, then, where):
    """A later release may add fields to an answer, and change nothing else."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_contains(now[name], value, f"{where}/{name}")
    elif isinstance(then, list):
        for i, pair in enumerate(zip(now, then, strict=True)):
            assert_contains(*pair, f"{where}/{i}")
    else:
        assert now == then, where


@pytest.fixture(scope="module")
def upgraded(request, tmp_path_factory):
    """Today's service on a store of this format, once it has finished the work that it found."""
    stored = json.loads((FOLDER / f"{request.param}.json").read_text("utf-8"))
    env = {"CPSO_API_KEYS": stored["api_key"], "CPSO_RETENTION_DAYS": 100_000}
    with Cluster(tmp_path_factory.mktemp("format"), env) as cluster:
        restore(cluster.redis.client, stored["keys"])
        cluster.wait_until("/metrics")
        cluster.stored, cluster.keyed = stored, http_client(cluster.url, stored["api_key"])
        cluster.replies = {path: cluster.keyed.get(path).json() for path in stored["replies"]}
        cluster.add_worker()
        cluster.endings = [when_finished(cluster.keyed, path) for path in stored["unfinished"]]
        waiting = stored.get("waiting_for_evaluators", [])
        cluster.endings += [evaluate_all(cluster.keyed, path) for path in waiting]
        yield cluster


@pytest.mark.parametrize("upgraded", range(1, FORMAT + 1), indirect=True)
def test_a_store_of_this_format_is_read_and_its_work_is_finished(upgraded):
    assert_contains(upgraded.replies, upgraded.stored["replies"], "")
    assert {ending["status"] for ending in upgraded.endings} == {"completed"}
    retry = upgraded.stored["retry"]
    once = {"Idempotency-Key": retry["idempotency_key"]}
    assert submit(upgraded.keyed, retry["body"], headers=once) == retry["path"]
    for path in upgraded.stored.get("waiting_for_evaluators", []):
        before = upgraded.replies[f"{path}/trials"]["trials"]
        trials = upgraded.keyed.get(f"{path}/trials").json()["trials"]
        assert trials[: len(before)] == before
        assert len({json.dumps(trial["x"]) for trial in trials}) == len(trials) == 30


@pytest.mark.parametrize("upgraded", [1], indirect=True)
def test_a_result_of_the_first_release_reads_with_the_weakest_verdict(upgraded):
    jobs = [reply for reply in upgraded.replies.values() if reply.get("result")]
    assert jobs
    for job in jobs:
        result = job["result"]
        assert set(result) == set(Result.model_fields)
        assert (
            job["verdict"] == result["verdict"] == ("feasible" if result["feasible"] else "unknown")
        )
        assert [result[name] for name in ("bound", "gap", "proof")] == [None] * 3
        assert (result["warnings"], result["definitions"]) == (job["warnings"], {})
    rows = [row for reply in upgraded.replies.values() for row in reply.get("rows", [])]
    assert {row["verdict"] for row in rows} == {"feasible", None}


@pytest.mark.parametrize("upgraded", [1], indirect=True)
def test_the_client_of_the_first_release_works(upgraded, tmp_path):
    archive = subprocess.check_output(
        ["git", "archive", FIRST_RELEASE, "cpso"], cwd=FOLDER.parents[2]
    )
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)
    script = FOLDER.with_name("released_client.py")
    command = [sys.executable, script, upgraded.url, upgraded.stored["api_key"], tmp_path]
    env = environment({"PYTHONPATH": tmp_path})
    assert subprocess.check_output(command, env=env, text=True, timeout=120) == "3 studies\n"
