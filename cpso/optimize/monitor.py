"""Follows a run as SciPy's callers expect: iterations, their limits, a callback and a progress bar.

An iteration is an improvement of the best point, as the run reports it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.optimize import OptimizeResult

from cpso.engine.observer import Interruption, Update
from cpso.model.arrays import Floats
from cpso.optimize.task import Box
from cpso.schema.result import Result

if TYPE_CHECKING:
    from cpso.progress_bar import ProgressBar

optimize_result: Callable[..., OptimizeResult] = OptimizeResult
"""The constructor, whose arguments SciPy's type stubs leave out."""


@dataclass
class Monitor:
    """An observer of the runs of one call."""

    box: Box
    callback: Callable[[OptimizeResult], Any] | None = None
    most_iterations: float = np.inf
    most_trials: float = np.inf
    bar: "ProgressBar | None" = None
    wants_checkpoints: bool = False
    iterates: list[Floats] = field(default_factory=list)
    """The point of each iteration."""
    earlier_iterations: int = 0
    """Those of the local descent that came before."""
    to_beat: float = np.inf
    """The objective that the descent reached."""
    stopped_by: Literal["callback", "iterations", "trials"] | None = None
    hears_of_trials: bool = False
    """Whether `trial` is called, which then decides what is an iteration."""
    trials: int = 0
    failed_trials: int = 0
    _next_iteration: int = 0
    _best: tuple[float, dict[str, Any]] | None = None

    @property
    def is_needed(self) -> bool:
        return (
            bool(self.callback or self.bar) or min(self.most_iterations, self.most_trials) < np.inf
        )

    @property
    def iterations(self) -> int:
        return self.earlier_iterations + len(self.iterates)

    def interruption(self) -> Interruption | None:
        return "cancel" if self.stopped_by else None

    def update(self, update: Update) -> None:
        if self.bar:
            self.bar.show(update.progress)
        if update.best and update.best.stop_reason is None and not self.hears_of_trials:
            self.offer(self.box.vector(update.best.x), update.best.objective)

    def trial(self, x: dict[str, Any], objective: float | None, feasible: bool) -> bool:
        """Hears of one trial, and says whether to stop.

        A step of SciPy's takes an evaluation for each variable and one more. An iteration here
        takes at least as many, so that `maxiter` allows at least the same work.
        """
        self.trials += 1
        self.failed_trials += objective is None
        if feasible and objective is not None and (not self._best or objective < self._best[0]):
            self._best = objective, x
        if self._best and self.trials >= self._next_iteration:
            count = len(self.iterates)
            self.offer(self.box.vector(self._best[1]), self._best[0])
            if len(self.iterates) > count:
                self._next_iteration = self.trials + self.box.start.size + 1
        if self.trials >= self.most_trials:
            self.stopped_by = self.stopped_by or "trials"
        return self.stopped_by is not None

    def offer(self, x: Floats, objective: float | None) -> None:
        """Counts an iteration, if this is a new best point."""
        if self.stopped_by or objective is None or not objective < self.to_beat:
            return
        if np.array_equal(x, self.iterates[-1] if self.iterates else self.box.given_start):  # type: ignore[arg-type]
            return
        self.iterates.append(x)
        try:
            if self.callback:
                self.callback(optimize_result(x=x.copy(), fun=objective, nit=self.iterations))
        except StopIteration:
            self.stopped_by = "callback"
        if self.iterations >= self.most_iterations:
            self.stopped_by = self.stopped_by or "iterations"

    def finish(self, result: Result, x: Floats, objective: float) -> None:
        """The answer is the last iteration. A limit counts only if it cut the run short."""
        self.offer(x, objective)
        if result.stop_reason != "cancelled" and self.stopped_by != "callback":
            self.stopped_by = None
