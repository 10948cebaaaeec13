"""Kills and freezes every part of the service at random while it solves, then checks every job.

    python -m benchmarks.chaos --jobs 200 --seed 1

Exits with 1 if a job was lost, is stuck, ended twice, gave a result other than that of an
undisturbed run, or failed with attempts to spare. The seed fixes the faults and their order; their
timing is the machine's.
"""

import argparse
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

LEASE = 3
PATIENCE = 120  # seconds, after which a job that has not ended counts as stuck
ENDINGS = ("completed", "cancelled", "failed")


def problem(number):
    generations = 1500 if number % 20 else 25_000  # one in twenty lives to write checkpoints
    return {
        "name": str(number),
        "variables": {"x": {"shape": [10], "lower": -500, "upper": 500}},
        "minimize": "sum(x[i] * sin(sqrt(abs(x[i]))) for i in range(10))",
        "settings": {"method": "cpso", "seed": number, "generations": generations},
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


def wreak_havoc(cluster, rng, enough):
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
    while not enough.is_set():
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


def follow(cluster, numbers):
    """One client: submits each job in turn. Gives each one's path, and its ending as first seen."""
    seen = {}
    for number in numbers:
        once = {"Idempotency-Key": str(number)}
        accepted = persist(cluster, "POST", "/v1/jobs", json=problem(number), headers=once)
        path = accepted.raise_for_status().headers["Location"]
        deadline, reply = time.monotonic() + PATIENCE, accepted
        while reply.is_success and not reply.json()["finished_at"] and time.monotonic() < deadline:
            reply = persist(cluster, "GET", f"{path}?wait=5")
        seen[number] = path, reply.json()
    return seen


def audit(cluster, seen):
    """Counts the endings, and each broken promise."""
    found = Counter()
    for number, (path, first) in seen.items():
        reply = persist(cluster, "GET", path)
        job = reply.json()
        if reply.status_code == 404:
            found["lost"] += 1
        elif not first.get("finished_at"):
            found["stuck"] += 1
        elif job != first:
            found["ended twice"] += 1
        else:
            found[job["status"]] += 1
            found["retried"] += job["attempts"] > 1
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
    return (
        job["result"]["x"] == cpso.solve(problem(number)).x
        and generations[:1000] == list(range(1, 1001))
        and generations == sorted(set(generations))
    )


def run_chaos(folder, jobs, seed, clients=4):
    """The faults dealt, and what became of the jobs."""
    enough = Event()
    with (
        Cluster(folder, {"CPSO_LEASE_SECONDS": LEASE}) as cluster,
        ThreadPoolExecutor(clients + 1) as pool,
    ):
        cluster.add_worker(), cluster.add_worker()
        cluster.wait_until("/readyz")
        havoc = pool.submit(wreak_havoc, cluster, random.Random(seed), enough)
        try:
            shares = pool.map(lambda i: follow(cluster, range(i, jobs, clients)), range(clients))
            seen = {number: job for share in shares for number, job in share.items()}
        finally:
            enough.set()
        return havoc.result(), audit(cluster, seen)


def broken_promises(found):
    return {name: found[name] for name in ("lost", "stuck", "ended twice", "wrong")}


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
