"""Kills and freezes every part of the service at random while it solves, then checks every job.

    python -m benchmarks.chaos --jobs 200 --seed 1

Exits with 1 if a job was lost, is stuck, ended twice, gave a result other than that of an
undisturbed run, or failed with attempts to spare, or if its webhook never arrived. Every other job
uses the default method, and the receiver refuses a third of the first attempts. The seed fixes the
faults and their order; their timing is the machine's.
"""

import argparse
import math
import random
import signal
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from tempfile import TemporaryDirectory
from threading import Event

import psutil

import cpso
from benchmarks.deployment import Cluster, eventually
from benchmarks.receiver import SETTINGS, Receiver

LEASE = 3
PATIENCE = 120  # seconds, after which a job that has not ended counts as stuck
ENDINGS = ("completed", "cancelled", "failed")


def problem(number):
    lasts = number % 20 < 2  # one in ten lives to write checkpoints
    if number % 2:
        settings = {"method": "auto"} | ({"target": -1e9, "time_limit": 5} if lasts else {})
    else:
        settings = {"method": "cpso", "generations": 25_000 if lasts else 1500}
    return {
        "name": str(number),
        "variables": {"x": {"shape": [10], "lower": -500, "upper": 500}},
        "minimize": "sum(x[i] * sin(sqrt(abs(x[i]))) for i in range(10))",
        "settings": settings | {"seed": number},
    }


def restart(program, pause):
    program.kill()
    time.sleep(pause)
    program.start()


def freeze(program, pause):
    program.signal_all(signal.SIGSTOP)
    time.sleep(pause)
    program.signal_all(signal.SIGCONT)


def kill_solver(worker):
    for solver in worker.family()[1:]:
        with suppress(psutil.NoSuchProcess):
            solver.kill()


def terminate(worker):
    worker.stop()
    worker.start()


def kill_everything(cluster):
    programs = (cluster.redis, cluster.api, *cluster.workers)
    for program in programs:
        program.kill()
    for program in programs:
        program.start()


def wreak_havoc(cluster, rng, enough, rounds):
    """Deals the faults in shuffled rounds, so that each kind comes up. Gives their counts."""
    faults = {
        "solver killed": kill_solver,
        "worker killed": lambda worker: restart(worker, rng.random()),
        "worker frozen": lambda worker: freeze(worker, LEASE + 2),
        "worker terminated": terminate,
        "API killed": lambda _: restart(cluster.api, rng.random()),
        "Redis killed": lambda _: restart(cluster.redis, 2 * rng.random()),
        "Redis frozen": lambda _: freeze(cluster.redis, 3 * rng.random()),
        "everything killed": lambda _: kill_everything(cluster),
    }
    dealt = Counter()
    while not enough.is_set() and dealt.total() < rounds * len(faults):
        for name in rng.sample(sorted(faults), len(faults)):
            if not enough.wait(rng.uniform(0.5, 3)):
                faults[name](rng.choice(cluster.workers))
                dealt[name] += 1
    return dealt


def persist(cluster, method, path, **options):
    """Repeats a request until the service is there to answer it."""

    def answered():
        reply = cluster.http.request(method, path, **options)
        return reply.status_code != 503 and reply

    return eventually(answered, PATIENCE, 0.2)


def follow(cluster, receiver, numbers):
    """One client: submits each job in turn. Gives each one's path, and its ending as first seen."""
    seen = {}
    for number in numbers:
        once, hook = {"Idempotency-Key": str(number)}, {"webhook": receiver.url}
        accepted = persist(
            cluster, "POST", "/v1/jobs", json=problem(number), headers=once, params=hook
        )
        path = accepted.raise_for_status().headers["Location"]
        deadline, reply = time.monotonic() + PATIENCE, accepted
        while reply.is_success and not reply.json()["finished_at"] and time.monotonic() < deadline:
            reply = persist(cluster, "GET", f"{path}?wait=5")
        seen[number] = path, reply.json()
    return seen


def fickle(refused):
    def answer(call):
        number = int(call.event["data"]["name"])
        if number % 3 or number in refused:
            return 204
        refused.add(number)
        return 503

    return answer


def was_announced(cluster, receiver, path, deadline):
    """Whether the receiver has taken a webhook, and all that it was sent tell the job's ending."""
    while (job := persist(cluster, "GET", path).json())["webhook"]["status"] != "delivered":
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    calls = receiver.about(job["id"])
    told = {(call.event["data"]["status"], call.event["timestamp"]) for call in calls}
    return told == {(job["status"], job["finished_at"])} and 204 in [call.answer for call in calls]


def audit(cluster, receiver, seen):
    """Counts the endings, and each broken promise."""
    found, deadline = Counter(), time.monotonic() + PATIENCE
    for number, (path, first) in seen.items():
        reply = persist(cluster, "GET", path)
        job = reply.json()
        if reply.status_code == 404:
            found["lost"] += 1
        elif not first.get("finished_at"):
            found["stuck"] += 1
        elif job | {"webhook": None} != first | {"webhook": None}:
            found["ended twice"] += 1
        else:
            found[job["status"]] += 1
            found["retried"] += job["attempts"] > 1
            found["unannounced"] += not was_announced(cluster, receiver, path, deadline)
            if job["status"] == "completed":
                history = persist(cluster, "GET", f"{path}/progress").json()["entries"]
                found["wrong"] += not is_undisturbed(number, job, history)
            else:  # the one ending that faults may cause
                found["wrong"] += "interrupted in each" not in (job["error"] or "")
    endings = sum(cluster.metric(f'cpso_jobs_finished_total{{status="{s}"}}') for s in ENDINGS)
    found["ended twice"] += max(int(endings) - len(seen), 0)
    return found


def is_undisturbed(number, job, history):
    generations = [entry["generation"] for entry in history]
    result = job["result"]
    if generations != sorted(set(generations)):
        return False
    if job["settings"]["method"] == "auto":  # a resumed run may take another path
        best_seen = history[-1]["objective"]
        objective = cpso.evaluate(problem(number), result["x"]).objective
        return math.isclose(objective, result["objective"]) and objective <= best_seen + 1e-6
    every_generation = generations[:1000] == list(range(1, 1001))
    return every_generation and result["x"] == cpso.solve(problem(number)).x


def run_chaos(folder, jobs, seed, clients=4, rounds=math.inf):
    """The faults dealt, and what became of the jobs. A round has each kind of fault once."""
    enough = Event()
    env = SETTINGS | {"CPSO_LEASE_SECONDS": LEASE, "CPSO_WEBHOOK_TIMEOUT_SECONDS": LEASE}
    with (
        Receiver(fickle(set())) as receiver,
        Cluster(folder, env) as cluster,
        ThreadPoolExecutor(clients + 1) as pool,
    ):
        cluster.add_worker(), cluster.add_worker()
        cluster.wait_until("/readyz")
        havoc = pool.submit(wreak_havoc, cluster, random.Random(seed), enough, rounds)
        try:
            shares = pool.map(
                lambda i: follow(cluster, receiver, range(i, jobs, clients)), range(clients)
            )
            seen = {number: job for share in shares for number, job in share.items()}
        finally:
            enough.set()
        return havoc.result(), audit(cluster, receiver, seen)


def broken_promises(found):
    return {name: found[name] for name in ("lost", "stuck", "ended twice", "wrong", "unannounced")}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    with TemporaryDirectory() as folder:
        dealt, found = run_chaos(folder, args.jobs, args.seed)
    print(f"{dealt.total()} faults:", ", ".join(f"{name} {n}" for name, n in sorted(dealt.items())))
    print(", ".join(f"{found[name]} {name}" for name in (*ENDINGS, "retried")))
    print(", ".join(f"{count} {name}" for name, count in broken_promises(found).items()))
    return any(broken_promises(found).values())


if __name__ == "__main__":
    sys.exit(main())
