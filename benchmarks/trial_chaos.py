"""Kills and freezes the service and its evaluators while they work on a job, then checks it.

    python -m benchmarks.trial_chaos --trials 2000 --seed 1

Sixteen evaluator processes answer late and repeat their tells, and are killed or stalled at random.
The service gets the faults of benchmarks/chaos.py. Exits with 1 if a promise about trials was
broken. The seed fixes the faults and their order; their timing is the machine's.
"""

import argparse
import json
import random
import signal
import sys
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

from benchmarks.chaos import LEASE, persist, wreak_havoc
from benchmarks.deployment import Cluster, Program, eventually

EVALUATOR = Path(__file__).with_name("unruly_evaluator.py")
SECONDS_A_TRIAL = 0.5  # with a minute more, the time after which the job counts as stuck


def problem(trials, seed):
    return {
        "variables": {"x": {"shape": [10], "lower": -5, "upper": 5}},
        "outputs": ["cost", "stamp"],
        "minimize": "cost",
        "constraints": ["sum(x) <= 8"],
        "settings": {"evaluations": trials, "seed": seed},
    }


def harass(evaluators, rng, enough):
    """Kills an evaluator and starts it again, stalls one, or lets a stalled one go on."""
    dealt, stalled = Counter(), []
    while not enough.wait(rng.uniform(0.2, 1)):
        victim = rng.choice(evaluators)
        if len(stalled) > 2:
            stalled.pop(0).signal_all(signal.SIGCONT)
        if rng.random() < 0.5:
            victim.kill()
            victim.start()
            dealt["evaluator killed"] += 1
        else:
            victim.signal_all(signal.SIGSTOP)
            stalled.append(victim)
            dealt["evaluator stalled"] += 1
    return dealt


def all_trials(cluster, path):
    trials = []
    while page := persist(cluster, "GET", f"{path}/trials?after={len(trials)}").json()["trials"]:
        trials += page
    return trials


def audit(job, trials, notes):
    """What happened, and how often each promise was broken."""
    by_id = {trial["id"]: trial for trial in trials}
    ids_of_point, points_of_id = defaultdict(set), defaultdict(set)
    handouts = [{"id": note["given"], "x": note["x"]} for note in notes if "given" in note]
    for trial in handouts + trials:
        ids_of_point[json.dumps(trial["x"])].add(trial["id"])
        points_of_id[trial["id"]].add(json.dumps(trial["x"]))
    tells = [note for note in notes if "told" in note]
    taken = [tell for tell in tells if tell["status"] == 200]
    refused = [tell for tell in tells if tell["status"] != 200]

    def is_stored(tell):
        return tell["result"].items() <= by_id.get(tell["told"], {}).items()

    best = min((trial["objective"] for trial in trials if trial["feasible"]), default=None)
    budget, result = job["settings"]["evaluations"], job["result"] or {}
    happened = {
        "trials ended": len(trials),
        "handed out again": len(handouts) - len({trial["id"] for trial in handouts}),
        "tells acknowledged": len(taken),
        "of them repeats": len(taken) - len({tell["told"] for tell in taken}),
        "of them late": sum(tell["late"] for tell in taken),
        "tells refused as second results": len(refused),
        "trials failed by three lost leases": sum("lease" in (t["error"] or "") for t in trials),
    }
    broken = {
        "acknowledged tells lost": sum(not is_stored(tell) for tell in taken),
        "tells refused wrongly": sum(tell["status"] != 409 or is_stored(tell) for tell in refused),
        "points in two trials": sum(len(ids) > 1 for ids in ids_of_point.values()),
        "trials with two points": sum(len(points) > 1 for points in points_of_id.values()),
        "trials ended twice": len(trials) - len(by_id),
        "trials off the budget": abs(budget - len(trials)),
        "wrong endings": int((job["status"], job["stop_reason"]) != ("completed", "generations")),
        "wrong results": int(
            (result.get("objective"), result.get("evaluations")) != (best, budget)
        ),
    }
    return happened, broken


def run_trial_chaos(folder, trials, seed, evaluator_count=16):
    """The faults dealt, what happened to the trials, and the broken promises."""
    enough, evaluators = Event(), []
    with Cluster(folder, {"CPSO_LEASE_SECONDS": LEASE}) as cluster, ThreadPoolExecutor() as pool:
        cluster.add_worker(), cluster.add_worker()
        cluster.wait_until("/readyz")
        path = cluster.http.post("/v1/jobs", json=problem(trials, seed)).headers["Location"]
        command = [sys.executable, "-I", "-S", EVALUATOR, cluster.url + path, LEASE]
        try:
            for number in range(evaluator_count):
                evaluators.append(Program(command, Path(folder, f"evaluator-{number}.log")))
            troubles = [
                pool.submit(wreak_havoc, cluster, random.Random(seed), enough),
                pool.submit(harass, evaluators, random.Random(-seed), enough),
            ]
            try:
                patience = 60 + SECONDS_A_TRIAL * trials
                eventually(lambda: cluster.http.get(path).json().get("finished_at"), patience, 0.5)
            finally:
                enough.set()
                dealt = sum((trouble.result() for trouble in troubles), Counter())
        finally:
            for evaluator in evaluators:
                evaluator.kill()
        notes = [json.loads(line) for each in evaluators for line in each.log().splitlines()]
        return dealt, *audit(persist(cluster, "GET", path).json(), all_trials(cluster, path), notes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    with TemporaryDirectory() as folder:
        dealt, happened, broken = run_trial_chaos(folder, args.trials, args.seed)
    for counts in (dict(sorted(dealt.items())), happened, broken):
        print(", ".join(f"{name} {count}" for name, count in counts.items()))
    return any(broken.values())


if __name__ == "__main__":
    sys.exit(main())
