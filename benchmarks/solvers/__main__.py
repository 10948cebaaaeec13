"""Runs every solver on every problem, each run on one core, and prints the comparison."""

import argparse
import contextlib
import multiprocessing
import sys
import warnings
from pathlib import Path

from worker.processes import use_one_thread

use_one_thread()  # before NumPy is imported

from benchmarks.solvers import multistart, ours, populations, report, scip  # noqa: E402
from benchmarks.solvers.referee import Case, Over, Referee, load_cases  # noqa: E402
from cpso.engine.driver import warm_up  # noqa: E402

PROBLEMS = Path(__file__).parents[1] / "problems"
SHIPPED = [PROBLEMS / name for name in ("paper", "cec2006", "engineering", "rugged")]
QUICK_SOLVERS = {
    "auto": ours.auto,
    "auto, no swarm": ours.swarmless,
    "SCIP": scip.scip,
    "SLSQP restarts": multistart.slsqp,
}
# These spend the whole cap on most problems, and so most of the benchmark's time.
SLOW_SOLVERS = {
    "cpso": ours.cpso,
    "SciPy DE": populations.scipy_de,
    "pymoo GA": populations.pymoo_ga,
    "pymoo PSO": populations.pymoo_pso,
    "pygmo": populations.pygmo_gaco,
}
# The other constrained algorithms of pygmo, which solve less than its GACO.
ON_REQUEST = {"pygmo adaptive": populations.pygmo_adaptive, "pygmo IHS": populations.pygmo_ihs}
SOLVERS = QUICK_SOLVERS | SLOW_SOLVERS | ON_REQUEST


def contest(entry: tuple[str, Case, int, float]) -> report.Outcome:
    solver, case, seed, cap = entry
    referee = Referee(case, seed, cap)
    try:
        with contextlib.suppress(Over):
            SOLVERS[solver](referee)
    except Exception as error:  # a solver's crash is its miss, and is shown
        if referee.answer is None:
            print(f"\n{solver} failed on {case.name}: {error!r}"[:300], file=sys.stderr)
    return report.Outcome(solver, case.group, case.name, referee.verdict())


def prepare() -> None:
    warnings.simplefilter("ignore")
    warm_up()
    for solver in SOLVERS:
        contest((solver, load_cases(SHIPPED[:1])[0], 1, 0.1))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.solvers", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, default=SHIPPED, help="of problem files")
    parser.add_argument("--quick", action="store_true", help="every fifth problem, 1 s, one seed")
    parser.add_argument("--cap", type=float, default=5.0, help="seconds for each run")
    parser.add_argument("--seeds", type=int, default=3, help="population methods get one")
    parser.add_argument(
        "--solvers", nargs="+", choices=SOLVERS, default=[*QUICK_SOLVERS, *SLOW_SOLVERS]
    )
    parser.add_argument("--cores", type=int, default=1, help="runs at a time")
    parser.add_argument("--plot", type=Path, help="a PNG or SVG file to draw")
    args = parser.parse_args()
    cases, cap, seeds = load_cases(args.folders), args.cap, args.seeds
    if args.quick:
        cases, cap, seeds = cases[::5], 1.0, 1
    entries = [
        (solver, case, seed, cap)
        for case in cases
        for solver in args.solvers
        for seed in range(1, 1 + (seeds if solver in QUICK_SOLVERS else 1))
    ]
    outcomes = []
    with multiprocessing.Pool(args.cores, prepare) as pool:
        for outcome in pool.imap(contest, entries):
            outcomes.append(outcome)
            print(f"\r{len(outcomes)} of {len(entries)} runs", end="", file=sys.stderr)
    print("\n\n" + report.tables(outcomes, cap))
    if args.plot:
        report.plot(outcomes, cap, args.plot)


if __name__ == "__main__":
    main()
