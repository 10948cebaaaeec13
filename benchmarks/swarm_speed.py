"""Times one 50 x 1000 run on the paper's P4: the method `cpso`, then pymoo's PSO, in turns."""

from pathlib import Path
from statistics import median
from time import perf_counter

from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.optimize import minimize

import cpso
from benchmarks.solvers.populations import PymooProblem
from benchmarks.solvers.referee import Case, Referee, load_cases

ROUNDS = 7


def main() -> None:
    p4 = next(c for c in load_cases([Path(__file__).parent / "problems/paper"]) if c.name == "p4")
    unreachable = Case(p4.group, p4.name, p4.problem, target=-1e300)
    ours, theirs = [], []
    for seed in range(ROUNDS):
        began = perf_counter()
        cpso.solve({**p4.problem, "settings": {"method": "cpso", "seed": seed}})
        between = perf_counter()
        problem = PymooProblem(Referee(unreachable, seed, cap=600))
        minimize(problem, PSO(pop_size=50), ("n_gen", 1000), seed=seed)
        ours.append(between - began)
        theirs.append(perf_counter() - between)
    print(f"cpso {median(ours):.3f} s, pymoo PSO {median(theirs):.2f} s (medians of {ROUNDS})")
    print(f"{median(theirs) / median(ours):.0f} times faster")


if __name__ == "__main__":
    main()
