"""Runs every solver on every problem, each run on one core, and prints the comparison."""

import argparse
import contextlib
import gc
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from worker.processes import use_one_thread

use_one_thread()  # before NumPy is imported

from benchmarks.solvers import ipopt, multistart, ours, populations, report, scip  # noqa: E402
from benchmarks.solvers.referee import Case, Over, Referee, load_cases  # noqa: E402
from cpso.engine.driver import warm_up  # noqa: E402
from cpso.model.operation import Inexpressible  # noqa: E402

PROBLEMS = Path(__file__).parents[1] / "problems"
SHIPPED = [PROBLEMS / name for name in ("paper", "cec2006", "engineering", "rugged")]
Solvers = dict[str, Callable[[Referee], None]]
# These stop by themselves.
TO_THE_END: Solvers = {"auto": ours.auto, "SCIP": scip.to_the_end, "IPOPT": ipopt.to_the_end}
TO_TARGET: Solvers = {
    "auto": ours.auto,
    "auto, no swarm": ours.swarmless,
    "SCIP": scip.to_target,
    "SLSQP restarts": multistart.slsqp,
    "cpso": ours.cpso,
    "SciPy DE": populations.scipy_de,
    "pymoo GA": populations.pymoo_ga,
    "pymoo PSO": populations.pymoo_pso,
    "pygmo": populations.pygmo_gaco,
}
# The other constrained algorithms of pygmo, which solve less than its GACO.
ON_REQUEST: Solvers = {
    "pygmo adaptive": populations.pygmo_adaptive,
    "pygmo IHS": populations.pygmo_ihs,
}


def contest(to_target: bool, entry: tuple[str, Case, int, float]) -> report.Outcome:
    solver, case, seed, cap = entry
    referee, takes_it = Referee(case, seed, cap, to_target), True
    try:
        with contextlib.suppress(Over):
            (TO_TARGET | ON_REQUEST if to_target else TO_THE_END)[solver](referee)
    except Inexpressible:
        takes_it = False
    except Exception as error:  # a solver's crash is its miss, and is shown
        if referee.answer is None:
            referee.stop_the_clock()
            print(f"\n{solver} failed on {case.name}: {error!r}"[:300], file=sys.stderr)
    solved = referee.is_solved()
    seconds = min(referee.seconds, cap) if solved or not to_target else cap
    return report.Outcome(
        solver, case.group, case.name, solved, referee.proved, seconds if takes_it else None
    )


def prepare(to_target: bool, solvers: list[str]) -> None:
    warnings.simplefilter("ignore")
    # The native solvers write thousands of warnings to descriptor 2. Python's own still show.
    sys.stderr = os.fdopen(os.dup(2), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    warm_up()
    for solver in solvers:
        contest(to_target, (solver, load_cases(SHIPPED[:1])[0], 1, 0.1))
    gc.freeze()  # as the service does


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.solvers", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, default=SHIPPED, help="of problem files")
    parser.add_argument("--to-target", action="store_true", help="stop runs at the reference")
    parser.add_argument("--quick", action="store_true", help="every fifth problem, and 1 s")
    parser.add_argument("--cap", type=float, default=10.0, help="seconds for each run")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--solvers", nargs="+", choices=TO_THE_END | TO_TARGET | ON_REQUEST)
    parser.add_argument("--cores", type=int, default=1, help="runs at a time")
    parser.add_argument("--plot", type=Path, help="a PNG or SVG file to draw")
    args = parser.parse_args()
    cases, cap = load_cases(args.folders), args.cap
    solvers = args.solvers or list(TO_TARGET if args.to_target else TO_THE_END)
    if args.quick:
        cases, cap = cases[::5], 1.0
    seeds = range(1, 1 + args.seeds)
    entries = [(solver, case, seed, cap) for case in cases for solver in solvers for seed in seeds]
    outcomes = []
    with multiprocessing.Pool(args.cores, prepare, (args.to_target, solvers)) as pool:
        for outcome in pool.imap(partial(contest, args.to_target), entries):
            outcomes.append(outcome)
            print(f"\r{len(outcomes)} of {len(entries)} runs", end="", file=sys.stderr)
    print("\n\n" + report.tables(outcomes, proofs=not args.to_target))
    if args.plot:
        report.plot(outcomes, cap, args.plot)


if __name__ == "__main__":
    main()
