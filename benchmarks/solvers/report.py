"""Tables and the plot of a comparison."""

from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Outcome:
    solver: str
    group: str
    name: str
    seconds: float | None
    """To the reference; None for a miss."""


def tables(outcomes: list[Outcome], cap: float) -> str:
    solvers = list(dict.fromkeys(outcome.solver for outcome in outcomes))
    groups = [*dict.fromkeys(outcome.group for outcome in outcomes), "all"]

    def runs(solver: str, group: str) -> list[Outcome]:
        return [o for o in outcomes if o.solver == solver and group in (o.group, "all")]

    def share(chosen: list[Outcome]) -> str:
        return f"{100 * np.mean([o.seconds is not None for o in chosen]):.1f}".removesuffix(".0")

    def milliseconds(chosen: list[Outcome]) -> str:
        mean = 1000 * geometric_mean([o.seconds or cap for o in chosen])
        return f"{mean:.1f}" if mean < 100 else f"{mean:,.0f}"

    counts = [len({(o.group, o.name) for o in runs(solvers[0], group)}) for group in groups]
    lines = []
    for title, cell in (("solved, %", share), ("time, ms", milliseconds)):
        heads = (f"{group} ({count})" for group, count in zip(groups, counts, strict=True))
        lines += [f"| {title} | {' | '.join(heads)} |", "| --- |" + " ---: |" * len(groups)]
        lines += [f"| {s} | {' | '.join(cell(runs(s, g)) for g in groups)} |" for s in solvers]
        lines.append("")
    return "\n".join([*lines, *_wins(outcomes, solvers, cap)])


def _wins(outcomes: list[Outcome], solvers: list[str], cap: float) -> list[str]:
    """Where each other solver beats the first."""
    times: dict[str, dict[str, list[float | None]]] = {solver: {} for solver in solvers}
    for outcome in outcomes:
        times[outcome.solver].setdefault(outcome.name, []).append(outcome.seconds)
    ours = times[solvers[0]]

    def rate(seconds: list[float | None]) -> float:
        return float(np.mean([s is not None for s in seconds]))

    def typical(seconds: list[float | None]) -> float:
        return geometric_mean([s or cap for s in seconds])

    lines = [f"| against {solvers[0]} | solves more often | sooner on | ten times sooner |"]
    lines.append("| --- | --- | ---: | --- |")
    for solver in solvers[1:]:
        theirs = times[solver]
        more = [name for name in ours if rate(theirs[name]) > rate(ours[name])]
        ratio = {name: typical(ours[name]) / typical(theirs[name]) for name in ours}
        sooner = sum(value > 1 for value in ratio.values())
        much = [name for name, value in ratio.items() if value > 10]
        lines.append(
            f"| {solver} | {', '.join(more) or 'none'} | {sooner} | {', '.join(much) or 'none'} |"
        )
    return lines


def plot(outcomes: list[Outcome], cap: float, path: Path) -> None:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for solver in dict.fromkeys(outcome.solver for outcome in outcomes):
        seconds = np.array([o.seconds or np.inf for o in outcomes if o.solver == solver])
        times = np.geomspace(1e-3, cap, 300)
        share = 100 * (seconds <= times[:, None]).mean(axis=1)
        axes.plot(times, share, label=solver, linewidth=2.6 if solver == "auto" else 1.3)
    axes.set(
        xscale="log", xlim=(1e-3, cap), ylim=(0, 100), xlabel="seconds", ylabel="runs solved, %"
    )
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=120)
