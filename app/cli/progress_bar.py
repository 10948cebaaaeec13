"""The bar that `cpso solve` shows while it runs."""

from typing import Self

from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as RichProgress

from app.cli.terminal import figure, new_console
from cpso.schema.problem import Settings
from cpso.schema.result import Progress


class ProgressBar:
    """Fills towards whichever limit is nearer. It shows only on a terminal."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.resolved()
        console = new_console(stderr=True)
        self._display = RichProgress(
            BarColumn(bar_width=20),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=not console.is_terminal,
        )
        self._task = self._display.add_task("starting", total=None)

    def __enter__(self) -> Self:
        self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._display.stop()

    def show(self, progress: Progress | None) -> None:
        if progress is None:
            self._display.update(self._task, description="waiting for a worker")
            return
        share = progress.elapsed / self._settings.time_limit
        if self._settings.generations:
            share = max(share, progress.generation / self._settings.generations)
        standing = f"best {figure(progress.objective)}"
        if not progress.feasible:
            standing = f"not feasible yet, violation {figure(progress.violation, 3)}"
        if progress.bound is not None:
            standing += f", bound {figure(progress.bound)}"
        description = f"generation {progress.generation:,}, {standing}"
        self._display.update(self._task, total=1, completed=share, description=description)
