"""Fits beside SciPy's least_squares, and the cost of a fit as its points grow.

The folder has one file for each of NIST's regressions: `problem`, and a `reference` with the
certified `objective`, the `gap` that is allowed, and NIST's `start1` and `start2`.
"""

import argparse
import gc
import json
import resource
import time
from pathlib import Path
from statistics import geometric_mean, median

from worker.processes import use_one_thread

use_one_thread()  # before NumPy is imported

import numpy as np  # noqa: E402
from scipy.optimize import least_squares  # noqa: E402

import cpso  # noqa: E402
from cpso.engine.auto import AutoSearch  # noqa: E402
from cpso.engine.driver import run, warm_up  # noqa: E402
from cpso.lowering.checking import check  # noqa: E402

_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "atan", "pi")}
_REPEATS = 3


def timed(function, *arguments, **options):
    """The least of a few runs' seconds, and the result."""
    seconds = []
    for _ in range(_REPEATS):
        began = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def until_held(problem):
    """The seconds until the search has the answer, before it is examined and reported."""
    seconds = []

    class Timed(AutoSearch):
        def findings(self, hurried):
            seconds.append(time.perf_counter() - began)
            return super().findings(hurried)

    for _ in range(_REPEATS):
        began = time.perf_counter()
        run(check(problem), search=Timed)
    return min(seconds)


def by_scipy(problem, start):
    """As its users call it: a NumPy function, and the default method and differences."""
    left, right = problem["fit"].replace("^", "**").split("~")
    code = compile(f"({right}) - ({left})", "fit", "eval")
    scope = _FUNCTIONS | {name: np.array(v) for name, v in problem["parameters"].items()}

    def residuals(b):
        return eval(code, scope | dict(zip(start, b, strict=True)))

    with np.errstate(all="ignore"):
        return timed(
            least_squares, residuals, list(start.values()), xtol=1e-12, ftol=1e-12, gtol=1e-12
        )


def from_nist(folder: Path) -> None:
    ratios, unaided, counts = {}, [], {"ours": 0, "theirs": 0, "unaided": 0}
    for path in sorted(folder.glob("*.json")):
        problem, reference = (json.loads(path.read_bytes())[k] for k in ("problem", "reference"))
        target = reference["objective"] + reference["gap"]
        for name in ("start1", "start2"):
            variables = {key: {"start": value} for key, value in reference[name].items()}
            started = problem | {
                "variables": variables,
                "settings": {"seed": 1, "target": target, "time_limit": 10},
            }
            ours, result = timed(cpso.solve, started)
            theirs, found = by_scipy(problem, reference[name])
            counts["ours"] += result.objective <= target
            if 2 * found.cost <= target:
                counts["theirs"] += 1
                ratios[f"{path.stem} {name}"] = until_held(started) / theirs, ours / theirs
        began = time.perf_counter()
        result = cpso.solve(problem | {"settings": {"seed": 1}})
        unaided.append(time.perf_counter() - began)
        counts["unaided"] += result.objective <= target
    print(
        f"From the {2 * len(unaided)} starts we reach {counts['ours']}, SciPy {counts['theirs']}."
    )
    for k, title in enumerate(("Held", "Reported")):
        times = {name: pair[k] for name, pair in ratios.items()}
        worst, over = max(times, key=times.get), sum(ratio > 5 for ratio in times.values())
        print(
            f"{title}, against its time: geometric mean {geometric_mean(times.values()):.1f}, "
            f"over 5 on {over}, at most {times[worst]:.1f} ({worst})."
        )
    print(
        f"With no start we reach {counts['unaided']} of {len(unaided)}, "
        f"and end after a median of {median(unaided):.2f} s."
    )


def with_points(count: int) -> None:
    t = np.linspace(0, 20, count)
    noise = np.random.default_rng(0).normal(0, 0.1, count)
    problem = {
        "variables": {name: [None, None] for name in "akwpc"},
        "parameters": {"t": t, "y": 2.5 * np.exp(-0.1 * t) * np.sin(3.3 * t + 0.6) + 1 + noise},
        "fit": "y ~ a*exp(-k*t)*sin(w*t + p) + c",
        "settings": {"seed": 1},
    }
    began = time.perf_counter()
    result = cpso.solve(problem)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{count:,} points: {seconds:.2f} s, {peak / 1024:.0f} MB, "
        f"residual sd {result.fit.residual_sd:.4f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fits", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of NIST's problems")
    parser.add_argument("--points", type=int, nargs="*", default=[1000, 10_000, 100_000])
    args = parser.parse_args()
    warm_up()
    gc.freeze()
    if args.folder:
        from_nist(args.folder)
    for count in args.points:
        with_points(count)


if __name__ == "__main__":
    main()
