"""The interface of a heuristic."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Certificate
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.work import Meter
from cpso.engine.local.search import LocalSearch


class Heuristic(ABC):
    """Reads the problem, and offers points to the pool. It never sees another heuristic."""

    saved: ClassVar[tuple[str, ...]] = ()
    """The attributes that are its state: numbers, arrays and lists of them."""

    def __init__(
        self,
        problem: SearchProblem,
        pool: Pool,
        local: LocalSearch,
        meter: Meter,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.pool, self.local, self.meter, self.rng = problem, pool, local, meter, rng

    def applies(self) -> bool:
        """Whether a step could be of use now. Draws no random number of the run's."""
        return True

    @abstractmethod
    def step(self) -> Certificate | None:
        """A short piece of work, with what it proved."""

    def close(self) -> None:  # noqa: B027
        """Let go of anything outside this process."""

    def state(self) -> State:
        return {name: getattr(self, name) for name in self.saved}

    def restore(self, state: State) -> None:
        vars(self).update(state)
