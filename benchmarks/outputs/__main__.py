"""Scores searches by the share of targets that they reach within a budget of evaluations.

    python -m benchmarks.outputs bbob auto cma slsqp --budgets 20 100 1000 --seeds 1 2 3
    python -m benchmarks.outputs designs auto --budgets 20 --workers 8 --stretch 2.67
    python -m benchmarks.outputs bbob auto --without lines

A budget is so many evaluations for each variable. For bbob, the seed is also the instance.
"""

import argparse
import contextlib
import math
import time
import warnings
from functools import partial

import numpy as np

from benchmarks.outputs.searches import OURS, PEERS, WITHOUT_CONSTRAINTS
from benchmarks.outputs.tasks import SUITES, Finished, Meter
from cpso.trials import covariance, portfolio

# Each part of `auto`, and the constants that leave it out.
PARTS = {
    "covariance": (portfolio, {"_COVARIANCE_SHARE": 0, "_COVARIANCE_SHARE_WITH_ROWS": 0}),
    "model": (covariance, {"_MODEL_UP_TO": 0}),
    "restarts": (portfolio, {"_COVARIANCE_SHARE": math.inf}),
    "lines": (portfolio, {"_LINES_AFTER": math.inf, "_SEPARABLE_PATIENCE": 0}),
}


def measure(name: str, options: argparse.Namespace) -> str:
    """Our searches plan by their budget, so they run once for each. A peer runs only once."""
    search = partial(OURS[name], workers=options.workers) if name in OURS else PEERS[name]
    scores: dict[int, list[float]] = {budget: [] for budget in sorted(options.budgets)}
    began, evaluations = time.process_time(), 0
    for seed in options.seeds:
        for number, task in enumerate(SUITES[options.suite](seed)):
            meter = None
            for budget in reversed(scores):
                allowed = int(budget * task.size * options.stretch)
                if meter is None or name in OURS:
                    meter = Meter(task, allowed)
                    with contextlib.suppress(Finished):
                        search(meter, 1000 * seed + number)
                    evaluations += len(meter.results)
                scores[budget].append(meter.score(allowed))
    milliseconds = 1000 * (time.process_time() - began) / evaluations
    cells = [f"{np.mean(shares):.1f} at {budget}" for budget, shares in scores.items()]
    return f"{options.suite} {name}: {', '.join(cells)}; {milliseconds:.2f} ms an evaluation"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("searches", nargs="+", choices=[*OURS, *PEERS])
    parser.add_argument("--budgets", type=int, nargs="+", default=[20, 100, 1000])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--workers", type=int, default=1, help="points in each of our rounds")
    parser.add_argument("--stretch", type=float, default=1.0, help="multiplies every budget")
    parser.add_argument("--without", nargs="+", default=[], choices=PARTS)
    options = parser.parse_args()
    if options.suite == "designs" and (unfit := WITHOUT_CONSTRAINTS & set(options.searches)):
        parser.error(f"{', '.join(unfit)} cannot take constraints")
    for module, constants in map(PARTS.get, options.without):
        for name, value in constants.items():
            setattr(module, name, value)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for name in options.searches:
            print(measure(name, options), flush=True)


if __name__ == "__main__":
    main()
