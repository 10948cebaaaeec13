"""What the methods of one search share."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.model.arrays import Floats
from cpso.model.model import Model
from cpso.trials.archive import Archive, Sample
from cpso.trials.formulas import Formulas
from cpso.trials.space import Space

Tag = list[int]
"""A method's own note on a point that it proposed. It comes back with the point's result."""
Wish = tuple[Floats, Tag]
"""Coordinates that a method wants tried."""

_RUNAWAY = 1e15  # widths of the sampling box
_OPTIMA_KEPT = 30
_SAME_OPTIMUM = 2e-3  # the distance at which a descent is taken to be heading for a known optimum


@dataclass
class Context:
    """The problem and the results so far. The search keeps it up to date for its methods."""

    model: Model
    space: Space
    archive: Archive
    rng: np.random.Generator
    budget: int | None
    """The most trials, if there is a limit."""
    proposed: int = 0
    parallelism: int = 1
    """The most trials that have been pending at once."""
    best: Sample | None = None
    """None until a trial has succeeded."""
    first_point: Floats | None = None
    """To be proposed before any other: the start, or a point that meets the known constraints."""
    optima: list[Floats] = field(default_factory=list)
    """The coordinates, the violation and the objective where the latest descents converged."""
    slopes: list[Floats] | None = None
    """For a fit: coordinates, and the slopes of the outputs that were measured there."""

    @property
    def trials_left(self) -> float:
        return math.inf if self.budget is None else self.budget - self.proposed

    @property
    def runaway(self) -> int | None:
        """A variable whose best value is so far out that the objective probably has no floor."""
        if self.best is None or not self.space.is_open:
            return None
        distances = np.abs(self.best.u - self.space.middle)
        return int(self.space.free[distances.argmax()]) if distances.max() > _RUNAWAY else None

    def add_optimum(self, sample: Sample) -> None:
        self.optima = [*self.optima[1 - _OPTIMA_KEPT :], np.append(sample.u, sample.rank)]

    def is_at_an_optimum(self, sample: Sample) -> bool:
        """Whether a descent has already converged beside this point, on one at least as good."""
        if not self.optima:
            return False
        optima = np.array(self.optima)
        near = np.abs(optima[:, :-2] - sample.u).max(axis=1) < _SAME_OPTIMUM
        return any(tuple(rank) <= sample.rank for rank in optima[near, -2:].tolist())

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.model, self.space)


class Strategy(Protocol):
    """Chooses points. It is asked again and again without waiting, and is told in any order."""

    @property
    def stalled(self) -> bool:
        """Whether a run without a budget should end."""

    def ask(self) -> Wish | None:
        """Coordinates to try, or None if it must first be told more."""

    def tell(self, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        """The result for a point, which may have been moved to meet the constraints.

        If the point cost no trial, `is_new` is false, and the sample is an earlier one or None.
        """

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...
