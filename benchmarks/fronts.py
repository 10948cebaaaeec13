"""Fronts of 40 points beside pymoo's NSGA-II at 40 x 500: hypervolume and CPU time.

python -m benchmarks.fronts [--seeds 3] [problem files]
"""

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np
import psutil
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize

import cpso
from cpso.engine.driver import warm_up
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.model.arrays import Floats
from cpso.model.model import Model

PROBLEMS = Path(__file__).parent / "problems" / "fronts"
POINTS, GENERATIONS, TIME_LIMIT, TOLERANCE = 40, 500, 10, 1e-6
TIE = 1e-6  # of the hypervolume


def senses(model: Model) -> Floats:
    return np.array([goal.sense for goal in model.objectives])


class Peer(Problem):
    """The model for pymoo, evaluated a population at a time by the same compiled formulas."""

    def __init__(self, model: Model) -> None:
        self.model, domain = model, model.program.domain
        self.goals = Evaluator([goal.node for goal in model.objectives])
        self.rows = Evaluator(model.program.outputs)
        super().__init__(
            n_var=domain.size,
            n_obj=len(model.objectives),
            n_ieq_constr=model.program.row_count,
            xl=domain.lower,
            xu=domain.upper,
        )

    def _evaluate(self, x: Floats, out: dict[str, Floats], *_: Any, **__: Any) -> None:
        x = x.astype(float)
        out["F"] = senses(self.model) * self.goals(x)
        if self.n_ieq_constr:
            out["G"] = self.model.program.excess(self.rows(x)) - TOLERANCE


class Snap(Repair):
    def _do(self, problem: Peer, x: Floats, **_: Any) -> Floats:
        return problem.model.program.domain.snap(x)


def nsga2(model: Model, seed: int) -> Floats:
    """With pymoo's defaults; its bit operators if all variables are binary, else rounding."""
    domain, operators = model.program.domain, {}
    if domain.integer.all() and (domain.lower == 0).all() and (domain.upper == 1).all():
        operators = {
            "sampling": BinaryRandomSampling(),
            "crossover": TwoPointCrossover(),
            "mutation": BitflipMutation(),
        }
    elif domain.has_discrete:
        operators = {"repair": Snap()}
    found = minimize(Peer(model), NSGA2(POINTS, **operators), ("n_gen", GENERATIONS), seed=seed).F
    return np.zeros((0, len(model.objectives))) if found is None else found


def ours(model: Model, seed: int) -> Floats:
    settings = {"seed": seed, "points": POINTS, "time_limit": TIME_LIMIT}
    front = cpso.solve(model.problem.to_document() | {"settings": settings}).front or []
    values = np.array([point.objectives for point in front]).reshape(-1, len(model.objectives))
    return senses(model) * values


def cpu_seconds() -> float:
    """Of this process, and of the solvers' processes, ended or not."""
    me = psutil.Process()
    children = sum(sum(child.cpu_times()[:2]) for child in me.children())
    return time.process_time() + sum(me.cpu_times()[2:4]) + children


def measure(
    solver: Callable[[Model, int], Floats], case: dict[str, Any], seeds: int
) -> tuple[list[float], float]:
    """The hypervolume with each seed, and the median time."""
    model, volumes, seconds = check(case["problem"]), [], []
    indicator = HV(ref_point=senses(model) * case["reference"]["corner"])
    for seed in range(1, seeds + 1):
        began = cpu_seconds()
        values = solver(model, seed)
        seconds.append(cpu_seconds() - began)
        volumes.append(float(indicator(values)) if len(values) else 0.0)
    return volumes, median(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=sorted(PROBLEMS.glob("*.json")))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warm_up()
    print("| Problem | Our worst hypervolume | Its best | Our seconds | Its seconds | It wins in |")
    print("| --- | --: | --: | --: | --: | --- |")
    times = []
    for file in arguments.files:
        case = json.loads(file.read_bytes())
        (mine, my_time), (its, its_time) = (
            measure(s, case, arguments.seeds) for s in (ours, nsga2)
        )
        times.append((my_time, its_time))
        wins = {"hypervolume": min(mine) < max(its) * (1 - TIE), "time": its_time < my_time}
        print(
            f"| {file.stem} | {min(mine):.6g} | {max(its):.6g} | {my_time:.2f} | {its_time:.2f} "
            f"| {', '.join(name for name, won in wins.items() if won)} |",
            flush=True,
        )
    my_mean, its_mean = map(geometric_mean, zip(*times, strict=True))
    print(f"| geometric mean | | | {my_mean:.2f} | {its_mean:.2f} | |")


if __name__ == "__main__":
    main()
