"""Each file in formats/ is a Redis as a release left it, with the answers that release gave.

Never edit one. When the stored form changes, raise records.FORMAT and add a file.
"""

import json
from pathlib import Path

import pytest

from benchmarks.deployment import Cluster, http_client
from tests.app.samples import submit, when_finished
from worker.store.records import FORMAT

FOLDER = Path(__file__).with_name("formats")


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


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_store_of_this_format_is_read_and_its_work_is_finished(tmp_path, version):
    stored = json.loads((FOLDER / f"{version}.json").read_text("utf-8"))
    env = {"CPSO_API_KEYS": stored["api_key"], "CPSO_RETENTION_DAYS": 100_000}
    with Cluster(tmp_path, env) as cluster:
        restore(cluster.redis.client, stored["keys"])
        cluster.wait_until("/metrics")
        http, retry = http_client(cluster.url, stored["api_key"]), stored["retry"]
        for path, reply in stored["replies"].items():
            assert_contains(http.get(path).json(), reply, path)
        once = {"Idempotency-Key": retry["idempotency_key"]}
        assert submit(http, retry["body"], headers=once) == retry["path"]
        cluster.add_worker()
        for path in stored["unfinished"]:
            assert when_finished(http, path)["status"] == "completed"
