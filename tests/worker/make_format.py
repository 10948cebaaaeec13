"""Writes the fixture of today's stored format, from a real service.

    python -m tests.worker.make_format

Run it for a format until that is released, and never afterwards.
"""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.deployment import Cluster, eventually, http_client
from tests.app.samples import ask, bowl, evaluate_all, simulated, submit, tell, when_finished
from worker.store.records import FORMAT

KEY = "fixture"
SMALL = bowl(generations=3, population=3) | {"name": "θ"}


def dump(redis):
    readers = {
        "string": redis.get,
        "hash": redis.hgetall,
        "list": lambda key: redis.lrange(key, 0, -1),
        "zset": lambda key: dict(redis.zrange(key, 0, -1, withscores=True)),
    }
    kept = (key for key in sorted(redis.keys("cpso:*")) if b"wake" not in key)
    kinds = {key.decode(): redis.type(key).decode() for key in kept if key != b"cpso:workers"}
    return {key: {kind: as_text(readers[kind](key))} for key, kind in kinds.items()}


def as_text(value):
    if isinstance(value, dict):
        return {as_text(name): as_text(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(as_text, value))
    return value.decode() if isinstance(value, bytes) else value


def fill(cluster, http):
    """Leaves work in every state. Gives the fixture, but for its keys."""
    worker = cluster.add_worker()
    retry = {"idempotency_key": "first", "body": SMALL}
    retry["path"] = submit(http, SMALL, headers={"Idempotency-Key": "first"})
    study = http.post("/v1/studies?wait=60", json=SMALL | {"runs": 2}).headers["Location"]
    when_finished(http, retry["path"])
    evaluated = submit(http, simulated(evaluations=3))
    tell(http, evaluated, *ask(http, evaluated), error="no mesh: θ")
    evaluate_all(http, evaluated)

    waiting = [submit(http, simulated(method=m, population=5)) for m in ("auto", "cpso")]
    held = {}
    for path in waiting:
        for _ in range(11):
            tell(http, path, *ask(http, path))
        held[path] = ask(http, path, count=3, lease=1)
    eventually(lambda: not cluster.redis.client.exists("cpso:steps", "cpso:holders"))
    worker.stop()
    for path, (told, handed_back, _lost) in held.items():
        tell(http, path, told)  # no step takes it in
        http.post(f"{path}/trials/{handed_back['id']}/renew?lease=0")
    time.sleep(1)
    waiting.append(submit(http, simulated()))
    queued = submit(http, SMALL)

    paths = [retry["path"], f"{retry['path']}/problem", study, queued, "/v1/jobs"]
    for path in (evaluated, *waiting):
        paths += [path, f"{path}/trials", f"{path}/progress", f"{path}/problem"]
    replies = {path: http.get(path).raise_for_status().json() for path in paths}
    lists = {"unfinished": [queued], "waiting_for_evaluators": waiting}
    return {"api_key": KEY, "retry": retry, **lists, "replies": replies}


def one_entry_a_line(fixture):
    def line(name, value):
        return f"{json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}"

    def part(name, value):
        if name not in ("replies", "keys"):
            return line(name, value)
        return f'"{name}": {{\n  ' + ",\n  ".join(line(*entry) for entry in value.items()) + "\n }"

    return "{\n " + ",\n ".join(part(*entry) for entry in fixture.items()) + "\n}\n"


def main():
    env = {"CPSO_API_KEYS": KEY, "CPSO_MAX_IDLE_DAYS": 100_000}
    with TemporaryDirectory() as folder, Cluster(folder, env) as cluster:
        cluster.wait_until("/metrics")
        fixture = fill(cluster, http_client(cluster.url, KEY))
        fixture["keys"] = dump(cluster.redis.client)
    path = Path(__file__).with_name("formats") / f"{FORMAT}.json"
    path.write_text(one_entry_a_line(fixture), "utf-8")


if __name__ == "__main__":
    main()
