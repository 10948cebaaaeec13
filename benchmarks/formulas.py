"""How long large formulas and tables take to read, and the memory they need.

    python -m benchmarks.formulas [--solve] [NAME …]

Each case runs in a process of its own, on one thread. Times are CPU seconds.
"""

import argparse
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time
from typing import Any

from worker.processes import use_one_thread

use_one_thread()

import numpy as np  # noqa: E402

import cpso  # noqa: E402
from cpso.lowering.checking import check  # noqa: E402

Document = dict[str, Any]


def portfolio(assets: int) -> Document:
    rng = np.random.default_rng(0)
    factors = rng.normal(0, 0.05, (assets, 20))
    return {
        "variables": {"w": {"shape": [assets], "lower": 0, "upper": 1}},
        "parameters": {
            "C": factors @ factors.T + np.diag(rng.uniform(0.01, 0.09, assets)),
            "gain": rng.uniform(0.02, 0.12, assets),
        },
        "minimize": "w @ C @ w",
        "constraints": ["sum(w) == 1", "gain @ w >= 0.1"],
    }


def recurrence(steps: int) -> Document:
    return {
        "variables": {"beta": [0, 5], "gamma": [0, 5]},
        "parameters": {"n": steps, "h": 10 / steps},
        "definitions": {
            "S[k]": "where(k == 0, 0.99, S[k-1] - h*beta*S[k-1]*I[k-1]) for k in range(n)",
            "I[k]": "where(k == 0, 0.01, I[k-1]*(1 + h*(beta*S[k-1] - gamma))) for k in range(n)",
        },
        "minimize": "(max(I) - 0.3)^2 + (S[-1] - 0.1)^2",
    }


def network(arcs: int) -> Document:
    nodes, rng = arcs // 5, np.random.default_rng(0)
    lines = [f"n{a},n{b},{1 + a % 7}.5" for a, b in rng.integers(nodes, size=(arcs, 2))]
    return {
        "tables": {
            "nodes": {"csv": "\n".join(["id", *(f"n{k}" for k in range(nodes))]), "key": "id"},
            "arcs": {"csv": "\n".join(["from,to,toll", *lines])},
        },
        "variables": {"flow": {"over": ["arcs"], "lower": 0}},
        "minimize": "arcs.toll @ flow",
        "constraints": [
            "sum(flow[a] for a in arcs if arcs.from[a] == n)"
            " == sum(flow[a] for a in arcs if arcs.to[a] == n) for n in nodes"
        ],
    }


def readings(points: int) -> Document:
    times = np.linspace(0, 5, points)
    lines = [f"{t:.6f};{np.exp(-t):.6f}".replace(".", ",") for t in times]
    return {
        "tables": {"data": {"csv": "\n".join(["t;y", *lines])}},
        "variables": {"a": [None, None], "b": [None, None]},
        "fit": "y ~ a*exp(-b*t)",
    }


def written_out(rows: int) -> Document:
    return {
        "variables": {f"x{k}": [0, 1] for k in range(rows + 2)},
        "minimize": " + ".join(f"(x{k} - 0.5)^2" for k in range(rows)),
        "constraints": [f"2.5*x{k}*x{k + 1} - sin(x{k + 2}) <= {k + 1}" for k in range(rows)],
    }


CASES: dict[str, tuple[Callable[[int], Document], str, list[int]]] = {
    "portfolio": (portfolio, "assets", [2500]),
    "recurrence": (recurrence, "steps", [10_000, 100_000]),
    "network": (network, "arcs", [20_000, 200_000]),
    "readings": (readings, "points", [100_000, 1_000_000]),
    "written_out": (written_out, "rows", [1000, 10_000]),
}


def measure(name: str, size: int, solve: bool) -> str:
    make, unit, _ = CASES[name]
    check(make(10))  # so that no import is timed
    document, began = make(size), process_time()
    if solve:
        result = cpso.solve(document | {"settings": {"seed": 1}})
        outcome = f"{result.verdict}, {result.objective:.8g}"
    else:
        outcome = f"{check(document).size.terms:,} terms"
    seconds, peak = process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return f"| {name}, {size:,} {unit} | {seconds:.2f} s | {megabytes:,.0f} MB | {outcome} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--solve", action="store_true", help="solve each, and not only read it")
    args = parser.parse_args()
    if unknown := set(args.names) - CASES.keys():
        parser.error(f"There is no case {min(unknown)}. Choose from {', '.join(CASES)}.")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in args.names or CASES:
            for size in CASES[name][2]:
                print(pool.submit(measure, name, size, args.solve).result(), flush=True)


if __name__ == "__main__":
    main()
