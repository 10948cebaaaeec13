"""The bar that the command line and `minimize` show during a run."""

import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as RichProgress

from cpso.figures import figure
from cpso.schema.jobs import TrialCounts
from cpso.schema.problem import Settings
from cpso.schema.result import Progress

_SECONDS_BETWEEN_LINES = 10.0


class ProgressBar:
    """Fills towards the nearer limit. It shows on standard error, in a terminal or a notebook.

    Trials may take hours, so elsewhere their progress is printed as a line now and then.
    """

    def __init__(self, settings: Settings, has_trials: bool) -> None:
        self._settings, self._has_trials = settings.resolved(), has_trials
        self._last_line, self._next_line = "", 0.0
        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._display = RichProgress(
            BarColumn(bar_width=20),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=not (console.is_terminal or console.is_jupyter),
        )
        self._task = self._display.add_task("starting", total=None)

    def __enter__(self) -> Self:
        self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._display.stop()

    def show(self, progress: Progress | None, counts: TrialCounts | None = None) -> None:
        if self._has_trials:
            self._show_trials(progress, counts)
        elif progress is None:
            self._display.update(self._task, description="waiting for a worker")
        else:
            share = progress.elapsed / self._settings.time_limit
            if self._settings.generations:
                share = max(share, progress.generation / self._settings.generations)
            description = f"generation {progress.generation:,}, {_standing(progress)}"
            self._display.update(self._task, total=1, completed=share, description=description)

    def _show_trials(self, progress: Progress | None, counts: TrialCounts | None) -> None:
        ended, budget = progress.evaluations if progress else 0, self._settings.evaluations
        parts = [f"{ended:,} of {budget:,} trials" if budget else f"{ended:,} trials"]
        if counts:
            parts.append(f"{counts.running:,} running, {counts.failed:,} failed")
        if progress and progress.violation is not None:
            parts.append(_standing(progress))
        line = ", ".join(parts)
        self._display.update(self._task, total=budget, completed=ended, description=line)
        is_due = ended and line != self._last_line and time.monotonic() >= self._next_line
        if is_due and self._display.disable:
            self._display.console.print(line, soft_wrap=True)
            self._last_line, self._next_line = line, time.monotonic() + _SECONDS_BETWEEN_LINES


def _standing(progress: Progress) -> str:
    standing = f"best {figure(progress.objective)}"
    if not progress.feasible:
        standing = f"not feasible yet, violation {figure(progress.violation, 3)}"
    if progress.bound is not None:
        standing += f", bound {figure(progress.bound)}"
    return standing
