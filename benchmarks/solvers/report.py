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
    solved: bool
    proved: bool
    """As the solver says."""
    seconds: float | None
    """None if the solver cannot be given the problem. That one counts in nobody's time."""


def tables(outcomes: list[Outcome], proofs: bool) -> str:
    solvers = list(dict.fromkeys(outcome.solver for outcome in outcomes))
    groups = [*dict.fromkeys(outcome.group for outcome in outcomes), "all"]
    untimed = {outcome.name for outcome in outcomes if outcome.seconds is None}

    def runs(solver: str, group: str) -> list[Outcome]:
        return [o for o in outcomes if o.solver == solver and group in (o.group, "all")]

    def percent(flags: list[bool]) -> str:
        return f"{100 * np.mean(flags):.1f}".removesuffix(".0")

    def milliseconds(chosen: list[Outcome]) -> str:
        mean = 1000 * geometric_mean([o.seconds for o in chosen if o.name not in untimed])
        return f"{mean:.1f}" if mean < 100 else f"{mean:,.0f}"

    cells = {"solved, %": lambda chosen: percent([o.solved for o in chosen])}
    if proofs:
        cells["proved, %"] = lambda chosen: percent([o.solved and o.proved for o in chosen])
    counts = [len({(o.group, o.name) for o in runs(solvers[0], group)}) for group in groups]
    lines = []
    for title, cell in (cells | {"time, ms": milliseconds}).items():
        heads = (f"{group} ({count})" for group, count in zip(groups, counts, strict=True))
        lines += [f"| {title} | {' | '.join(heads)} |", "| --- |" + " ---: |" * len(groups)]
        lines += [f"| {s} | {' | '.join(cell(runs(s, g)) for g in groups)} |" for s in solvers]
        lines.append("")
    doubted = sorted({f"{o.name} ({o.solver})" for o in outcomes if o.proved and not o.solved})
    notes = [f"\nLeft out of the times: {', '.join(sorted(untimed)) or 'none'}"]
    notes += [f"Called optimal, but not solved: {', '.join(doubted) or 'none'}"] * proofs
    timed = [outcome for outcome in outcomes if outcome.name not in untimed]
    return "\n".join([*lines, *_wins(timed, solvers), *notes])


def _wins(outcomes: list[Outcome], solvers: list[str]) -> list[str]:
    """Where each other solver beats the first."""
    runs: dict[str, dict[str, list[Outcome]]] = {solver: {} for solver in solvers}
    for outcome in outcomes:
        runs[outcome.solver].setdefault(outcome.name, []).append(outcome)
    ours = runs[solvers[0]]

    def rate(chosen: list[Outcome]) -> float:
        return float(np.mean([outcome.solved for outcome in chosen]))

    def typical(chosen: list[Outcome]) -> float:
        return geometric_mean([outcome.seconds for outcome in chosen])

    lines = [f"| against {solvers[0]} | solves more often | sooner on | ten times sooner on |"]
    lines.append("| --- | --- | ---: | ---: |")
    for solver in solvers[1:]:
        theirs = runs[solver]
        more = [name for name in ours if rate(theirs[name]) > rate(ours[name])]
        ratios = [typical(ours[n]) / typical(theirs[n]) for n in ours if rate(theirs[n])]
        sooner = [sum(ratio > factor for ratio in ratios) for factor in (1, 10)]
        lines.append(f"| {solver} | {', '.join(more) or 'none'} | {sooner[0]} | {sooner[1]} |")
    return lines


def plot(outcomes: list[Outcome], cap: float, path: Path) -> None:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for solver in dict.fromkeys(outcome.solver for outcome in outcomes):
        seconds = np.array(
            [o.seconds if o.solved else np.inf for o in outcomes if o.solver == solver]
        )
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
