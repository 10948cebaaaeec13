"""The search's own work for each trial, early and late in a run, and the size of its checkpoint.

python -m benchmarks.outputs.overhead
"""

import time

import numpy as np

from cpso.lowering.checking import check
from cpso.trials.search import TrialSearch

# Variables, constraints on outputs, and trials.
CASES = [(10, 0, 5000), (10, 4, 5000), (100, 0, 3000), (300, 0, 1000), (1000, 0, 1005)]
STRETCHES = 5


def measure(size: int, rows: int, trials: int) -> str:
    rng = np.random.default_rng(0)
    mixing, shift = rng.normal(size=(size, size)) / size**0.5, rng.uniform(-2, 2, size)
    problem = {
        "variables": {"x": {"shape": [size], "lower": -5, "upper": 5}},
        "outputs": {"y": {"shape": [1 + rows]}},
        "minimize": "y[0]",
        "constraints": ["y[1:] <= 0"] * bool(rows),
        "settings": {"evaluations": trials, "seed": 1},
    }
    search, cells = TrialSearch(check(problem, allow_outputs=True)), []
    for _ in range(STRETCHES):
        began = time.process_time()
        for _ in range(trials // STRETCHES):
            (trial,) = search.propose()
            z = mixing @ (trial.x["x"] - shift)
            rugged = np.sum(z * z - 3 * np.cos(4 * z))
            search.tell(trial.id, np.append(rugged, 1 - z[:rows] - z[-1] ** 2))
        milliseconds = 1000 * (time.process_time() - began) * STRETCHES / trials
        cells.append(f"{milliseconds:.1f} ms, {len(search.checkpoint()) / 1000:.0f} kB")
    return f"{size} variables, {rows} constraints, {trials} trials: {'; '.join(cells)}"


if __name__ == "__main__":
    for case in CASES:
        print(measure(*case), flush=True)
