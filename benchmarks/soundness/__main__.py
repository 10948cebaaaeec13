"""Solves generated models, and fails if any bound or verdict is false: `make soundness`."""

import argparse
import json
import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from benchmarks.soundness.checks import FAMILIES, Outcome, examined, generated


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=6_000_000, help="the first seed")
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--time-limit", type=float, default=2.0, help="seconds for each model")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--family", nargs="+", choices=sorted({f.__name__ for f in FAMILIES}))
    parser.add_argument(
        "--solvers-only", action="store_true", help="leave proofs to SCIP and HiGHS"
    )
    parser.add_argument("--unproved", action="store_true", help="list those without a proof too")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one model, and stop")
    args = parser.parse_args()
    if args.show is not None:
        print(json.dumps(generated(args.show)[1].problem))
        return 0

    seeds = range(args.first, args.first + args.count)
    seeds = [
        s for s in seeds if not args.family or FAMILIES[s % len(FAMILIES)].__name__ in args.family
    ]
    families: dict[str, list[Outcome]] = defaultdict(list)
    with ProcessPoolExecutor(args.workers) as pool:
        for outcome in pool.map(
            partial(examined, solvers_only=args.solvers_only, time_limit=args.time_limit), seeds
        ):
            families[outcome.family].append(outcome)
            if outcome.fault:
                print(f"FALSE {outcome.family} {outcome.seed}: {outcome.fault}", flush=True)
            elif args.unproved and not (outcome.is_proved and outcome.is_solved):
                result, state = outcome.result, "solved" if outcome.is_solved else "MISSED"
                print(
                    outcome.family,
                    outcome.seed,
                    state,
                    result.verdict,
                    result.objective,
                    result.bound,
                    result.message,
                    flush=True,
                )
    families["all"] = [outcome for outcomes in families.values() for outcome in outcomes]
    print(f"{'family':20} models  solved  proved  false  mean seconds")
    for name, outcomes in families.items():
        solved, proved, seconds = (
            sum(values) / len(outcomes)
            for values in zip(
                *((o.is_solved, o.is_proved, o.result.elapsed) for o in outcomes), strict=True
            )
        )
        false = sum(bool(outcome.fault) for outcome in outcomes)
        print(f"{name:20} {len(outcomes):6} {solved:7.1%} {proved:7.1%} {false:6} {seconds:13.3f}")
    return int(any(outcome.fault for outcome in families["all"]))


if __name__ == "__main__":
    sys.exit(main())
