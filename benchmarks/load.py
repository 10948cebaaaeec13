"""Measures the service under load, on loopback, with Redis syncing every write to disk.

python -m benchmarks.load                  # everything, in about eight minutes
python -m benchmarks.load polls overhead   # or some of it
"""

import argparse
import asyncio
import gc
import json
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise, product
from statistics import median
from tempfile import TemporaryDirectory

import cpso
from app.backend.checks import draft_job
from benchmarks.deployment import Cluster, eventually
from benchmarks.polling import poll_progress
from benchmarks.relay import Relay
from cpso.engine.driver import warm_up
from cpso.examples import load_examples
from cpso.schema.jobs import Status
from worker.attempt import Attempt
from worker.config import Config
from worker.slot import Slot
from worker.store.api_store import Allowance, ApiStore
from worker.store.worker_store import WorkerStore

EXAMPLES = {example.id: example.problem for example in load_examples()}


def example(name, **settings):
    return EXAMPLES[name] | {"settings": {"seed": 1} | settings}


def transport(sources, sinks, **settings):
    rng = random.Random(1)
    cost = [[round(rng.uniform(1, 9), 8) for _ in range(sinks)] for _ in range(sources)]
    every = f"for i in range({sources}) for j in range({sinks})"
    return {
        "variables": {"x": {"shape": [sources, sinks], "lower": 0, "upper": 10}},
        "parameters": {"c": cost},
        "minimize": f"sum(c[i,j]*x[i,j] + x[i,j]^2 {every})",
        "constraints": [f"sum(x[i,j] for i in range({sources})) == 5 for j in range({sinks})"],
        "settings": {"seed": 1} | settings,
    }


ENDLESS = example("pressure_vessel", method="cpso", generations=10**9, time_limit=300)


@contextmanager
def deployed(slots):
    with TemporaryDirectory() as folder, Cluster(folder) as cluster:
        if slots:
            cluster.add_worker(slots)
        cluster.wait_until("/readyz" if slots else "/metrics")
        yield cluster


def timed(function, *args, **kwargs):
    began = time.perf_counter()
    function(*args, **kwargs)
    return time.perf_counter() - began


def ms(seconds):
    return f"{seconds * 1000:.1f} ms"


def solve(http, problem):
    return http.post("/v1/jobs?wait=60", json=problem).raise_for_status().json()


def start_endless(http):
    path = http.post("/v1/jobs", json=ENDLESS).headers["Location"]
    eventually(lambda: http.get(f"{path}/progress").json()["next"] > 1000)
    return path


def redis_seconds(cluster):
    cpu = cluster.redis.client.info("cpu")
    return cpu["used_cpu_sys"] + cpu["used_cpu_user"]


def polls(seconds=10):
    """100 clients poll one running job through one API process."""
    with deployed(1) as cluster:
        path, before = start_endless(cluster.http), redis_seconds(cluster)
        times = poll_progress(cluster.url, path, 100, seconds)
        yield f"{len(times) / seconds:.0f} polls/s, median {ms(median(times))}"
        yield f"p99 {ms(times[int(0.99 * len(times))])}"
        yield f"Redis CPU for a poll: {(redis_seconds(cluster) - before) / len(times) * 1e6:.0f} µs"


def overhead(pairs=30):
    """From submitting to holding the result, less the same run in this process; medians."""
    cases = {
        "10 generations": example("p7", method="cpso", generations=10),
        "1,000 generations": example("pressure_vessel", method="cpso"),
        "the default method": example("p7"),
    }
    with deployed(1) as cluster:
        for name, problem in cases.items():
            times = [
                (timed(solve, cluster.http, problem), timed(cpso.solve, problem))
                for _ in range(pairs)
            ]
            served, local = map(median, zip(*times, strict=True))
            yield f"{name}: {ms(served - local)} ({ms(served)} against {ms(local)})"


def throughput(jobs=24, rounds=5):
    """Jobs of 3,000 generations, all submitted at once; the median of alternating rounds."""
    problem = example("pressure_vessel", method="cpso", generations=3000)

    def drain(http):
        for path in [http.post("/v1/jobs", json=problem).headers["Location"] for _ in range(jobs)]:
            http.get(f"{path}?wait=60")

    with deployed(1) as one, deployed(2) as two:
        times = [(timed(drain, one.http), timed(drain, two.http)) for _ in range(rounds)]
    slow, fast = map(median, zip(*times, strict=True))
    yield f"{jobs / slow:.2f} jobs/s with one slot, {jobs / fast:.2f} with two: {slow / fast:.2f}x"


def large():
    """The time to a 202 for a large model, and the slowest of another client's polls meanwhile."""
    formula = " + ".join(f"{i}.5*x*y" for i in range(70_000))
    cases = {
        "11,000 variables": transport(11, 1000),
        "120,000 variables": transport(120, 1000),
        "one long formula": {"variables": {"x": [0, 1], "y": [0, 1]}, "minimize": formula},
    }
    with deployed(0) as cluster, ThreadPoolExecutor(1) as pool:
        path = cluster.http.post("/v1/jobs", json=ENDLESS).headers["Location"]
        for name, problem in cases.items():
            body = json.dumps(problem)
            polling = pool.submit(poll_progress, cluster.url, path, 1, 4)
            took = timed(lambda b=body: cluster.http.post("/v1/jobs", content=b).raise_for_status())
            yield f"{name}, {len(body) // 1000} kB: {ms(took)}; poll {ms(polling.result()[-1])}"


def holds(rows=100):
    """The heaviest requests: Redis's longest command, and another client's slowest poll."""
    quick = {"method": "cpso", "generations": 1, "population": 2, "seed": 1}
    wide = {"variables": {"x": {"shape": [249_000], "lower": -1, "upper": 1}}, "minimize": "x[0]"}
    wide["settings"] = quick

    def study(problem, count):
        return json.dumps(problem | {"vary": {"settings": {"seed": list(range(count))}}})

    with deployed(0) as cluster, ThreadPoolExecutor(1) as pool:
        http, redis = cluster.http, cluster.redis.client
        redis.config_set(
            "slowlog-log-slower-than", 100, "slowlog-max-len", 10**5, "maxmemory", "8gb"
        )
        worker = WorkerStore(Config(redis_url=cluster.redis.url))
        polled = http.post("/v1/jobs", json=ENDLESS).headers["Location"]
        http.post(f"{polled}/cancel")

        def send(method, path, body):
            with http.stream(method, path, content=body) as reply:
                return reply.raise_for_status().headers, sum(map(len, reply.iter_raw()))

        def measure(name, method, path, body=None):
            redis.slowlog_reset()
            sending, slowest = pool.submit(send, method, path, body), 0
            while not sending.done():
                slowest = max(slowest, poll_progress(cluster.url, polled, 1, 0.1)[-1])
            longest = max([0, *(entry["duration"] for entry in redis.slowlog_get(10**5))]) / 1e6
            headers, size = sending.result()
            yield f"{name}, reply {size / 1e6:.1f} MB: Redis {ms(longest)}, poll {ms(slowest)}"
            return headers.get("Location")

        def complete(problem, jobs):
            result = cpso.solve(problem)
            for token in range(1, jobs + 1):
                news = worker.claim(token).news
                news.set_result(result)
                worker.report(token, news, Status.COMPLETED)

        many = study(example("can", **quick), 2000)
        path = yield from measure("submit 2,000 rows", "POST", "/v1/studies", many)
        yield from measure("cancel them", "POST", f"{path}/cancel")
        path = http.post("/v1/studies", content=many).headers["Location"]
        complete(example("can", **quick), 2000)
        yield from measure("read 2,000 rows", "GET", path)
        yield from measure("delete them", "DELETE", path)
        path = http.post("/v1/studies", content=study(wide, rows)).headers["Location"]
        complete(wide, rows)
        yield from measure(f"read {rows} rows of 249,000 variables", "GET", path)
        data = json.dumps(wide | {"parameters": {"data": [1 / 3] * 3_100_000}})
        path = yield from measure(f"submit {len(data) / 1e6:.0f} MB", "POST", "/v1/jobs", data)
        yield from measure("read that problem", "GET", f"{path}/problem")


async def _fill(cluster, jobs):
    """Stores finished jobs through the store's own operations, without solving each."""
    config, problem = Config(redis_url=cluster.redis.url), example("can", generations=2)
    draft, result = draft_job(json.dumps(problem).encode(), config), cpso.solve(problem)
    api, worker = ApiStore(cluster.redis.url), WorkerStore(config)
    cluster.redis.client.config_set("appendonly", "no")
    for token in range(1, jobs + 1):
        await api.submit("anonymous", draft, Allowance(1, 10**12))
        claim = worker.claim(token)
        claim.news.set_result(result)
        worker.report(token, claim.news, Status.COMPLETED)
    await api.close()


def stored(requests=300):
    """Median latency with 1,000 and with 100,000 stored jobs, measured alternately."""
    with deployed(0) as few, deployed(0) as many:
        routes = []
        for cluster, jobs in ((few, 1000), (many, 100_000)):
            asyncio.run(_fill(cluster, jobs))
            job_id = cluster.http.get("/v1/jobs").json()["next"]
            paths = {
                "list": "/v1/jobs",
                "filtered list": f"/v1/jobs?status=completed&cursor={job_id}",
                "job": f"/v1/jobs/{job_id}",
                "poll": f"/v1/jobs/{job_id}/progress",
            }
            routes.append((cluster.http, paths))
        for name in paths:
            times = [[timed(http.get, to[name]) for http, to in routes] for _ in range(requests)]
            yield f"{name}: " + " and ".join(ms(median(side)) for side in zip(*times, strict=True))


def redis_costs():
    """What one job takes of Redis: memory once it has ended, and CPU time."""
    cases = {
        "default method, 4 variables": (example("pressure_vessel"), 5),
        "default method, 2 variables": (example("can"), 20),
        "1,000 generations, 4 variables": (example("pressure_vessel", method="cpso"), 20),
        "1,000 generations, 2 variables": (example("p7", method="cpso"), 20),
        "11,000 variables": (transport(11, 1000, method="cpso", generations=20), 3),
    }
    with deployed(1) as cluster:
        client = cluster.redis.client

        def memory():
            return sum(client.memory_usage(key, samples=0) or 0 for key in client.scan_iter())

        for name, (problem, jobs) in cases.items():
            size, cpu = memory(), redis_seconds(cluster)
            for _ in range(jobs):
                solve(cluster.http, problem)
            cpu = (redis_seconds(cluster) - cpu) / jobs
            yield f"{name}: {(memory() - size) / jobs / 1000:.0f} kB, {ms(cpu)}"


def busy_slots(slots=2, seconds=10):
    """What each running job takes of Redis each second: CPU time, and bytes written."""

    def usage(cluster):
        def totals():
            return redis_seconds(cluster), cluster.redis.client.info()["total_net_input_bytes"]

        before = totals()
        time.sleep(seconds)
        return [(now - then) / seconds for now, then in zip(totals(), before, strict=True)]

    with deployed(slots) as cluster:
        idle = usage(cluster)
        for _ in range(slots):
            start_endless(cluster.http)
        for sync in ("always", "everysec"):
            cluster.redis.client.config_set("appendfsync", sync)
            extra = zip(usage(cluster), idle, strict=True)
            cpu, sent = ((busy - rest) / slots for busy, rest in extra)
            yield f"appendfsync {sync}: {ms(cpu)}, {sent / 1000:.0f} kB"


class _TimedAttempt(Attempt):
    storing = 0.0

    def update(self, update):
        self.storing += timed(super().update, update)

    def _end(self, *ending):
        self.storing += timed(super()._end, *ending)


def progress(pairs=9):
    """What progress adds to a run, the fastest of nine, and how much of that is storing it."""
    runs = [{"method": "cpso", "generations": count} for count in (1000, 20_000)]
    with deployed(0) as cluster:
        config = Config(redis_url=cluster.redis.url)
        store = WorkerStore(config)
        warm_up()
        gc.freeze()  # as a solver process does
        for name, settings in product(("pressure_vessel", "p7"), [*runs, {"method": "auto"}]):
            problem, times = example(name, **settings), []
            for token in range(1, pairs + 1):
                cluster.http.post("/v1/jobs", json=problem)
                alone = timed(cpso.solve, problem)  # first, so that the API is idle again
                attempt = _TimedAttempt(store.claim(token), Slot(), store, config)
                times.append((timed(attempt.carry_out), attempt.storing, alone))
            watched, storing, alone = map(min, zip(*times, strict=True))
            shares = f"{watched / alone - 1:.1%} in all, {storing / alone:.1%} storing"
            yield f"{name}, {settings}, {ms(alone)}: {shares}"


def freshness(seconds=5):
    """The longest that a polling client sees the same progress."""
    with deployed(1) as cluster:
        path, first_seen = start_endless(cluster.http), {}
        until = time.monotonic() + seconds
        while (now := time.monotonic()) < until:
            first_seen.setdefault(cluster.http.get(path).json()["progress"]["elapsed"], now)
            time.sleep(0.005)
    yield ms(max(later - earlier for earlier, later in pairwise(first_seen.values())))


def recovery():
    """With default settings: from a fault until the job runs again, and the time to a 503."""
    with deployed(1) as cluster:
        http, worker = cluster.http, cluster.workers[0]

        def restart(*programs):
            for step in ("kill", "start"):
                for program in programs:
                    getattr(program, step)()

        def recover(fault, path):
            starts = worker.log().count("job resumed")
            fault()
            eventually(lambda: worker.log().count("job resumed") > starts, 60)
            eventually(lambda: http.get(path).json()["status"] == "running")

        faults = {
            "solver killed": lambda: worker.solver().kill(),
            "worker terminated, restarted": lambda: (worker.stop(), worker.start()),
            "worker killed, restarted": lambda: restart(worker),
            "everything killed, restarted": lambda: restart(cluster.redis, cluster.api, worker),
        }
        for name, fault in faults.items():
            path = start_endless(http)
            time.sleep(2.5)
            took = timed(recover, fault, path)
            yield f"{name}: {took:.1f} s; then a cancel {ms(timed(http.post, f'{path}/cancel'))}"
        cluster.redis.signal_all(signal.SIGSTOP)
        yield f"503 with Redis frozen: {timed(http.post, '/v1/jobs', json=ENDLESS):.1f} s"
        cluster.redis.kill()
        yield f"503 with Redis down: {ms(timed(http.post, '/v1/jobs', json=ENDLESS))}"


def dropped(rounds=3):
    """From the silent loss of an idle worker's connections to the result of a short job."""
    problem = example("p7", method="cpso", generations=10)
    with deployed(0) as cluster, Relay(cluster.redis.url) as relay:
        cluster.add_worker(env={"CPSO_REDIS_URL": relay.url})
        for _ in range(rounds):
            solve(cluster.http, problem)
            time.sleep(1)
            relay.forget_connections()
            yield f"{timed(solve, cluster.http, problem):.1f} s"


def run_parts(description, *parts):
    """Runs those that the command line names, or all, and prints the lines that they give."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(by_name))
    names = parser.parse_args().parts or by_name
    if unknown := set(names) - set(by_name):
        parser.error(f"there is no part {unknown.pop()!r}: choose from {', '.join(by_name)}")
    for name in names:
        print(f"{name}: {by_name[name].__doc__}", flush=True)
        for line in by_name[name]():
            print(f"  {line}", flush=True)


if __name__ == "__main__":
    run_parts(
        __doc__,
        *(polls, overhead, throughput, large, holds, stored, progress, freshness, recovery),
        *(dropped, redis_costs, busy_slots),
    )
