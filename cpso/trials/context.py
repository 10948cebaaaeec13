"""What the methods of one search share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats
from cpso.model.model import Model
from cpso.trials.archive import Archive, Sample
from cpso.trials.space import Space

Tag = list[int]
"""A method's own note on a point that it proposed. It comes back with the point's result."""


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

    @cached_property
    def derivatives(self) -> Derivatives:
        """Of the formulas, with respect to the variables and then the outputs."""
        return Derivatives(self.model.program)


class Strategy(Protocol):
    """Chooses points. It is asked again and again without waiting, and is told in any order."""

    @property
    def stalled(self) -> bool:
        """Whether a run without a budget should end."""

    def ask(self) -> tuple[Floats, Tag] | None:
        """Coordinates to try, or None if it must first be told more."""

    def tell(self, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        """The result for a point, which may have been moved to meet the constraints.

        If the point cost no trial, `is_new` is false, and the sample is an earlier one or None.
        """

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...
