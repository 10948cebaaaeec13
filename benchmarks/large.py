"""Large smooth models beside one plain IPOPT call, and a dense portfolio beside HiGHS."""

import argparse
import gc
import resource
import time
from pathlib import Path
from statistics import geometric_mean

from worker.processes import use_one_thread

use_one_thread()  # before NumPy is imported

import highspy  # noqa: E402
import numpy as np  # noqa: E402
import psutil  # noqa: E402
from scipy.sparse import csr_array  # noqa: E402

import cpso  # noqa: E402
from benchmarks.formulas import portfolio  # noqa: E402
from benchmarks.solvers import ipopt  # noqa: E402
from benchmarks.solvers.referee import Referee, load_cases  # noqa: E402
from cpso.engine.auto import AutoSearch  # noqa: E402
from cpso.engine.driver import run, warm_up  # noqa: E402


def beside_ipopt(folders: list[Path]) -> None:
    """On the continuous models where IPOPT reaches the reference: the time until we hold it, and
    until we have also examined and reported it, with its verdict and prices."""
    print("| model | IPOPT, s | held, s | reported, s |\n| --- | ---: | ---: | ---: |")
    ratios = []
    for case in load_cases(folders):
        theirs = Referee(case, 1, 10.0, to_target=False)
        if theirs.program.domain.has_discrete:
            continue
        ipopt.to_the_end(theirs)
        if theirs.is_solved():
            held = until_held(mine := Referee(case, 1, 10.0, to_target=True))
            ratios.append((held / theirs.seconds, mine.seconds / theirs.seconds))
            missed = "" if mine.is_solved() else ", missed"
            times = f"{theirs.seconds:.2f} | {held:.2f}{missed} | {mine.seconds:.2f}"
            print(f"| {case.group}/{case.name} | {times} |", flush=True)
    for title, times in zip(("Held", "Reported"), zip(*ratios, strict=True), strict=False):
        print(
            f"\n{title}, against IPOPT's time: geometric mean {geometric_mean(times):.2f}, "
            f"over 2 on {sum(ratio > 2 for ratio in times)}, at most {max(times):.1f}."
        )


def until_held(referee: Referee) -> float:
    """Solves to the end. Gives the seconds until the search had the answer."""
    moments = []

    class Timed(AutoSearch):
        def findings(self, hurried):
            moments.append(time.perf_counter())
            return super().findings(hurried)

    referee.claim(run(referee.model, search=Timed).x)
    return moments[0] - referee.started if moments else referee.seconds


def beside_highs(assets: int) -> None:
    problem = portfolio(assets) | {"settings": {"seed": 1, "time_limit": 600}}
    cpso.solve(portfolio(60))  # loads HiGHS in the sidecar
    began = time.perf_counter()
    result = cpso.solve(problem)
    seconds = time.perf_counter() - began
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss + _sidecars_peak()) / 1024

    began, highs, columns = time.perf_counter(), highspy.Highs(), np.arange(assets, dtype=np.int32)
    highs.setOptionValue("output_flag", False)
    highs.addVars(assets, np.zeros(assets), np.ones(assets))
    highs.addRow(1, 1, assets, columns, np.ones(assets))
    highs.addRow(0.1, np.inf, assets, columns, problem["parameters"]["gain"])
    upper = csr_array(np.triu(2 * problem["parameters"]["C"]))
    triangular = highspy.HessianFormat.kTriangular
    highs.passHessian(assets, upper.nnz, triangular, upper.indptr, upper.indices, upper.data)
    highs.run()
    print(
        f"{assets} assets: {result.verdict} at {result.objective:.8g} in {seconds:.2f} s and "
        f"{megabytes:.0f} MB. HiGHS: {highs.getObjectiveValue():.8g} in "
        f"{time.perf_counter() - began:.2f} s"
    )


def _sidecars_peak() -> int:
    """In kilobytes, as Linux tells it."""
    statuses = (Path(f"/proc/{c.pid}/status").read_text() for c in psutil.Process().children())
    return sum(int(status.split("VmHWM:")[1].split()[0]) for status in statuses)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="of problem files")
    parser.add_argument("--assets", type=int, nargs="*", default=[1000])
    args = parser.parse_args()
    warm_up()
    gc.freeze()
    for assets in args.assets:
        beside_highs(assets)
    if args.folders:
        beside_ipopt(args.folders)


if __name__ == "__main__":
    main()
