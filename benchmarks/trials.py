"""Measures jobs with outputs, on loopback, with one worker and Redis syncing every write to disk.

python -m benchmarks.trials            # everything, in about four minutes
python -m benchmarks.trials overhead   # or some of it
"""

import random
import time
from statistics import mean, median

import numpy as np
import psutil

import cpso
from benchmarks.deployment import eventually
from benchmarks.load import deployed, example, ms, run_parts, solve, timed


def problem(evaluations, seed=1):
    return {
        "variables": {"x": {"shape": [10], "lower": -5, "upper": 5}},
        "outputs": ["cost"],
        "minimize": "cost",
        "settings": {"evaluations": evaluations, "seed": seed},
    }


def rastrigin(point):
    x = point["x"] - 1.234
    return {"cost": float(np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x)))}


def busy(evaluators=32, evaluations=1500):
    """The share of the time that 32 evaluators spend on trials of 0.5 to 2 s, start to end."""
    rng, durations = random.Random(1), []

    def simulate(point):
        durations.append(duration := rng.uniform(0.5, 2))
        time.sleep(duration)
        return rastrigin(point)

    with deployed(1) as cluster, cpso.Client(cluster.url) as client:
        took = timed(client.solve, problem(evaluations), evaluate=simulate, workers=evaluators)
    share = sum(durations) / (evaluators * took)
    yield f"{share:.1%}, over {len(durations)} trials in {took:.0f} s"


def overhead(marks=(500, 5000), reach=100):
    """With one evaluator, the time from the end of a trial to the start of the next."""
    calls, processes, spent = [], [psutil.Process()], {}

    def simulate(point):
        if any(abs(len(calls) - mark) == reach for mark in marks):
            spent[len(calls)] = sum(sum(process.cpu_times()[:2]) for process in processes)
        calls.append(time.perf_counter())
        return rastrigin(point)

    def around(mark):
        gaps = np.diff(calls)[mark - reach : mark + reach]
        processor = (spent[mark + reach] - spent[mark - reach]) / len(gaps)
        return f"mean {ms(mean(gaps))}, median {ms(median(gaps))}, CPU time {ms(processor)}"

    long_enough = problem(max(marks) + reach + 1)
    with deployed(1) as cluster, cpso.Client(cluster.url) as client:
        for program in (cluster.redis, cluster.api, *cluster.workers):
            processes += program.family()
        client.solve(long_enough, evaluate=simulate)
        yield from (f"around trial {mark}: {around(mark)}" for mark in marks)
        yield f"over all trials: mean {ms(mean(np.diff(calls)))}"
        yield f"stored: {cluster.metric('cpso_stored_bytes') / len(calls):.0f} bytes a trial"
    del calls[:], processes[1:]
    cpso.solve(long_enough, evaluate=simulate)
    yield from (f"without a service, around trial {mark}: {around(mark)}" for mark in marks)


def waiting(jobs=200, rounds=60):
    """An ordinary job's time to its result, with no job waiting for evaluators and with 200."""
    ordinary = example("p7", method="cpso", generations=10)
    with deployed(1) as empty, deployed(1) as crowded, cpso.Client(crowded.url) as client:
        for seed in range(jobs):
            job = client.submit(problem(100, seed))
            eventually(lambda job=job: client.ask(job, wait=10).trials)
        # In turns, so that both meet the same noise from the rest of the machine.
        pairs = [
            [timed(solve, cluster.http, ordinary) for cluster in (empty, crowded)]
            for _ in range(rounds)
        ]
    with_none, with_many = map(median, zip(*pairs, strict=True))
    yield f"median {ms(with_none)} with none, {ms(with_many)} with {jobs}"


if __name__ == "__main__":
    run_parts(__doc__, busy, overhead, waiting)
