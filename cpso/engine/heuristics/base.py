"""The interface of a heuristic."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Certificate
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.work import Meter
from cpso.engine.local.search import LocalSearch
from cpso.solvers.messages import Task
from cpso.solvers.sidecar import Conversation

# Some steps of SCIP's presolve take minutes, and cannot be counted or paused. One that takes this
# share of the time limit, and at least so many seconds, is given up, or nothing else would run.
_LONGEST_SILENCE, _LEAST_SILENCE = 0.25, 2.0


class Heuristic(ABC):
    """Reads the problem, and offers points to the pool. It never sees another heuristic."""

    saved: ClassVar[tuple[str, ...]] = ()
    """The attributes that are its state: numbers, arrays and lists of them."""

    _conversation: Conversation | None = None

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

    @property
    def patience(self) -> float:
        """The seconds after which a solver that has not reported is given up."""
        return max(_LONGEST_SILENCE * self.problem.settings.time_limit, _LEAST_SILENCE)

    def converse(self, task: Task, patiently: bool = False) -> Conversation:
        """Starts a solver in the sidecar. It may be given up, unless waited for `patiently`."""
        self.close()
        longest = math.inf if patiently else self.patience
        self._conversation = Conversation(task, self.meter.poll, longest)
        return self._conversation

    def close(self) -> None:
        """Lets go of the sidecar."""
        if self._conversation:
            self._conversation.close()

    def state(self) -> State:
        return {name: getattr(self, name) for name in self.saved}

    def restore(self, state: State) -> None:
        vars(self).update(state)
