"""Regenerates the paper's Tables 1 to 3 and Figure 1, through studies on a running service.

Each table is written into the page between its two marker comments.
"""

import argparse
import json
import re
import sys
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import cpso

PROBLEMS = Path(__file__).parent / "problems" / "paper"
PAGE = Path(__file__).parent.parent / "docs" / "paper-experiments.md"
FIGURE = "images/paper-figure-1.png"

POPULATIONS, GENERATIONS = (10, 20, 30, 40), (20, 50, 1000)
# Table 2 of the paper: for each population, the objective at each number of generations.
PUBLISHED_TABLE_2 = {
    "p7": {
        10: (6.60344714, 6.61308426, 6.61308528),
        20: (6.61266253, 6.61307538, 6.61308528),
        30: (6.61265623, 6.61307982, 6.61308528),
        40: (6.61103395, 6.61307918, 6.61308528),
    },
    "p8": {
        10: (0.15372290, 0.15372999, 0.15373001),
        20: (0.15372804, 0.15373000, 0.15373001),
        30: (0.15372619, 0.15372989, 0.15373001),
        40: (0.1537285, 0.1537300, 0.1537300),
    },
}
# Table 3 of the paper: P7's best objective in generations 1 to 20 of one run.
PUBLISHED_TABLE_3 = {
    "CPSO": (
        *(5.87554, 5.94883, 6.010272, 6.312963, 6.312963, 6.373346, 6.490521, 6.512958, 6.512958),
        *(*[6.576381] * 6, 6.584051, 6.595132, 6.595132, 6.595132, 6.603044),
    ),
    "Penalty PSO": (
        *(4.795114, 5.515699, 6.195228, *[6.436533] * 6, *[6.532469] * 6, 6.565932),
        *(6.598411, 6.598411, 6.598411, 6.601675),
    ),
}
TRACED_GENERATIONS = 20
LISTED_GENERATIONS = (1, 2, 5, 10, 15, 20)  # the figure has them all
# The paper does not give Table 3's population. Its last values are those of 10 in Table 2.
TRACED_POPULATION = 10
# The third shows what is due to the ranking, and what to the neighbourhood.
CONTENDERS = {
    "CPSO": {"method": "cpso"},
    "Penalty PSO": {"method": "penalty"},
    "CPSO, global": {"method": "cpso", "neighborhood": "global"},
}

Traces = dict[str, NDArray[np.float64]]
"""For each contender, seeds x generations of the best feasible objective; -inf before any."""


def entry(name: str) -> Any:
    return json.loads((PROBLEMS / f"{name}.json").read_bytes())


def run_study(
    client: cpso.Client, name: str, runs: int, settings: dict[str, Any], **varied: Sequence[int]
) -> cpso.Study:
    problem = entry(name)["problem"] | {"settings": {"method": "cpso", "seed": 1, **settings}}
    study = client.submit_study(problem, runs=runs, vary={"settings": varied})
    print(f"{name}: {study.total_jobs} runs, {client.url}/#/studies/{study.id}", file=sys.stderr)
    study = client.wait_study(study)
    if study.status != "completed":
        raise cpso.ServiceError(f"The study of {name} ended as {study.status}. Run this again.")
    return study


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int) -> str:
    def cell(value: object) -> str:
        if isinstance(value, list):
            return ", ".join(map(cell, value))
        if value is None or value == -np.inf:
            return "–"
        return f"{value:.{digits}g}" if isinstance(value, float) else str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def all_feasible(study: cpso.Study) -> cpso.Study:
    """The page says that every run was, and its figures count only those that are."""
    if sum(row.feasible_runs for row in study.rows) < study.total_jobs:
        raise ValueError(f"A run of the study {study.id} found no feasible point. Look at it.")
    return study


def table_1(client: cpso.Client, seeds: int) -> str:
    rows = []
    for name in ("p1", "p2", "p3", "p4", "p5", "p6"):
        study = all_feasible(run_study(client, name, seeds, {}))
        [row], reference = study.rows, entry(name)["reference"]
        title = f"{name.upper()}, {study.sense[:3]} {reference['objective']:.7g}"
        sources = (reference["published"][source] for source in ("cpso", "ga"))
        published = ([source[key] for key in ("best", "mean", "worst")] for source in sources)
        rows.append([title, [row.best, row.mean, row.worst], *published])
    header = "Problem and optimum", "CPSO here", "CPSO in the paper", "GA in the paper"
    return markdown(header, rows, 7)


def table_2(client: cpso.Client, seeds: int) -> str:
    header = ["Population", "Generations"]
    rows: dict[tuple[int, int], list[object]] = {}
    for name, published in PUBLISHED_TABLE_2.items():
        study = run_study(client, name, seeds, {}, population=POPULATIONS, generations=GENERATIONS)
        header += [f"{name.upper()} in the paper", f"{name.upper()} here"]
        for row in all_feasible(study).rows:
            case = population, generations = row.settings["population"], row.settings["generations"]
            theirs = published[population][GENERATIONS.index(generations)]
            rows.setdefault(case, [*case]).extend([theirs, [row.best, row.mean, row.worst]])
    return markdown(header, rows.values(), 9)


def trace(client: cpso.Client, seeds: int) -> Traces:
    size = {"population": TRACED_POPULATION, "generations": TRACED_GENERATIONS}
    traces = {}
    for label, settings in CONTENDERS.items():
        [row] = run_study(client, "p7", seeds, settings | size).rows
        traces[label] = np.array(
            [
                [step.objective if step.feasible else -np.inf for step in client.progress(job_id)]
                for job_id in row.job_ids
            ]
        )
    return traces


def quantile(runs: NDArray[np.float64], share: float) -> NDArray[np.float64]:
    # Not interpolated, since a run with no feasible point yet counts as -inf.
    return np.quantile(runs, share, axis=0, method="lower")


def table_3(traces: Traces) -> str:
    ahead = (traces["CPSO"] > traces["Penalty PSO"]).mean(axis=0)
    rows = zip(
        range(1, TRACED_GENERATIONS + 1),
        *PUBLISHED_TABLE_3.values(),
        *(quantile(runs, 0.5) for runs in traces.values()),
        (f"{share:.0%}" for share in ahead),
        strict=True,
    )
    header = "Generation", "Paper's CPSO", "Paper's penalty", *traces, "CPSO ahead"
    return markdown(header, (row for row in rows if row[0] in LISTED_GENERATIONS), 6)


def draw_figure_1(traces: Traces, path: Path) -> None:
    from matplotlib.figure import Figure  # of the bench extra, and the tables do without it

    optimum = entry("p7")["reference"]["objective"]
    generations = np.arange(1, TRACED_GENERATIONS + 1)
    figure = Figure(figsize=(9.6, 3.8), layout="constrained")
    plain, gap = figure.subplots(1, 2)
    for axes, shown in ((plain, np.asarray), (gap, lambda values: optimum - np.asarray(values))):
        for i, (label, runs) in enumerate(traces.items()):
            low, median, high = (shown(quantile(runs, share)) for share in (0.25, 0.5, 0.75))
            axes.fill_between(generations, low, high, color=f"C{i}", alpha=0.13, linewidth=0)
            axes.plot(generations, median, color=f"C{i}", label=label)
        for i, (method, values) in enumerate(PUBLISHED_TABLE_3.items()):
            label = f"{method}, the paper's run"
            axes.plot(generations, shown(values), "o", color=f"C{i}", markersize=3, label=label)
        axes.set(xlabel="Generation", xticks=[1, 5, 10, 15, 20])
        axes.spines[["top", "right"]].set_visible(False)
    plain.set(ylabel="Best feasible objective of P7")
    gap.set(ylabel="Distance from the optimum", yscale="log")
    plain.legend(frameon=False, loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def with_table(page: str, number: int, table: str) -> str:
    """Replaces the marked table, or adds it at the end."""
    start, end = f"<!-- table {number} -->", f"<!-- end of table {number} -->"
    block = f"{start}\n\n{table}\n\n{end}"
    page, found = re.subn(f"{start}.*?{end}", lambda _: block, page, flags=re.DOTALL)
    return page if found else f"{page}\n{block}\n"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="default: %(default)s")
    parser.add_argument(
        "--seeds", type=int, default=25, help="for Tables 1 and 2; Table 3 takes 8 times as many"
    )
    parser.add_argument("--page", type=Path, default=PAGE, help="default: the one in docs/")
    args = parser.parse_args()
    if find_spec("matplotlib") is None:
        sys.exit('The figure needs matplotlib. Install it with: pip install ".[bench]"')
    try:
        with cpso.Client(args.url) as client:
            tables = [table_1(client, args.seeds), table_2(client, args.seeds)]
            traces = trace(client, 8 * args.seeds)
    except (cpso.ServiceError, ValueError) as error:
        sys.exit(str(error))
    draw_figure_1(traces, args.page.parent / FIGURE)
    page = args.page.read_text("utf-8") if args.page.exists() else ""
    for number, table in enumerate([*tables, table_3(traces)], 1):
        page = with_table(page, number, table)
    args.page.write_text(page, "utf-8")
    print(f"Wrote {args.page} and {args.page.parent / FIGURE}")


if __name__ == "__main__":
    main()
