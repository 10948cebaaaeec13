"""The logistics model at the eight sizes of the paper's Table 4, and at ten times the largest.

Each size runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import multiprocessing
import resource
import sys
from pathlib import Path
from time import perf_counter
from typing import Any

from worker.processes import use_one_thread

use_one_thread()  # before NumPy is imported

import numpy as np  # noqa: E402
from scipy import sparse  # noqa: E402
from scipy.optimize import linprog  # noqa: E402

from cpso.engine.driver import run, warm_up  # noqa: E402
from cpso.evaluation.evaluator import Evaluator  # noqa: E402
from cpso.lowering.checking import check  # noqa: E402
from cpso.reporting.points import evaluate_point  # noqa: E402

FOLDER = Path(__file__).parent / "problems" / "logistics"
SWARM = 50


def decomposition(problem: dict[str, Any]) -> dict[str, Any]:
    """Two layers: assign by a linear program on unit and freight cost, then economic batches."""
    p = {name: np.array(value) for name, value in problem["parameters"].items()}
    m, n, products = p["freight"].shape
    demand = sparse.kron(np.ones((1, m)), sparse.eye(n * products))
    made = sparse.kron(sparse.eye(m), sparse.kron(np.ones((1, n)), sparse.eye(products)))
    hours = sparse.block_diag(p["hours"][:, None, :]) @ made
    plan = linprog(
        (p["freight"] + p["unit"][:, None, :]).ravel(),
        A_ub=sparse.vstack([hours, -made]),  # every lot is at least 1, and so is what is made
        b_ub=np.append(p["capacity"], -np.ones(m * products)),
        A_eq=demand,
        b_eq=p["demand"].ravel(),
        bounds=(0, 1000),
    )
    ship = np.clip(plan.x, 0, 1000).reshape(m, n, products)
    make = ship.sum(axis=1)
    lot = np.maximum(np.minimum(np.sqrt(2 * p["setup"] * make / p["hold"]), make), 1)
    order = np.clip(np.sqrt(2 * p["fee"] * ship / p["stock"]), 1, 1000)
    return {"make": make, "lot": lot, "ship": ship, "order": order}


def tenfold(problem: dict[str, Any]) -> dict[str, Any]:
    """Ten times the products, each a copy with its data changed by up to 5%."""
    rng, given = np.random.default_rng(0), problem["parameters"]
    parameters = given | {"L": 10 * given["L"], "capacity": 10 * np.array(given["capacity"])}
    for name in (name for name, value in given.items() if np.ndim(value) > 1):
        copies = np.tile(given[name], 10)
        parameters[name] = np.round(copies * rng.uniform(0.95, 1, copies.shape), 2).tolist()
    variables = {
        name: spec | {"shape": [*spec["shape"][:-1], parameters["L"]]}
        for name, spec in problem["variables"].items()
    }
    return problem | {"name": "10x10x500", "variables": variables, "parameters": parameters}


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(problem: dict[str, Any], best_known: float | None, seed: int) -> str:
    warm_up()
    idle, began = peak_megabytes(), perf_counter()
    model = check(problem | {"settings": {"seed": seed}})
    validation = perf_counter() - began
    result = run(model)
    peak = peak_megabytes()

    domain, evaluate = model.program.domain, Evaluator(model.program.outputs)
    points = np.random.default_rng(0).uniform(domain.lower, domain.upper, (SWARM, domain.size))
    began = perf_counter()
    evaluate(points)
    evaluation = perf_counter() - began
    baseline = evaluate_point(model, decomposition(problem))
    if not (baseline.feasible and result.feasible and result.objective and baseline.objective):
        raise RuntimeError(f"{problem['name']}: {baseline.message} {result.message}")
    cells = [
        problem["name"].split()[-1],
        f"{domain.size:,}",
        f"{result.objective:,.0f}",
        f"{100 * (result.objective / baseline.objective - 1):+.2f}%",
        f"{100 * (result.objective / best_known - 1):+.2f}%" if best_known else "",
        f"{result.elapsed:.1f}",
        f"{1000 * validation:.0f}",
        f"{1000 * evaluation:.1f}",
        f"{peak:.0f} ({peak - idle:.0f})",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--from-size", type=int, default=0, help="skip models with fewer variables")
    args = parser.parse_args()
    files = [json.loads(path.read_bytes()) for path in FOLDER.glob("*.json")]
    cases = [(file["problem"], file["reference"]["objective"]) for file in files]
    cases.sort(key=lambda case: check(case[0]).size.variables)
    cases.append((tenfold(cases[-1][0]), None))
    print(
        "| size | variables | cost | against decomposition | against best known | solve, s "
        f"| validate, ms | evaluate {SWARM} points, ms | peak MB (above idle) |\n| --- |"
        + " ---: |"
        * 8
    )
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for problem, best_known in cases:
            if check(problem).size.variables >= args.from_size:
                print(pool.apply(measure, (problem, best_known, args.seed)), flush=True)


if __name__ == "__main__":
    main()
