"""What the heuristics have in common whose step is one short search of SCIP's."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable
from functools import cached_property

from cpso.bounds.export import Export
from cpso.engine.core.pool import Candidate
from cpso.engine.core.work import MILLISECOND
from cpso.engine.heuristics.base import Heuristic
from cpso.model.operation import Inexpressible
from cpso.solvers.messages import Report
from cpso.solvers.scip import ScipTask
from cpso.solvers.sidecar import Conversation

_ONE_AT_A_TIME = 250 * MILLISECOND  # a heuristic that needs more is worth another process


class ShortSolves(Heuristic, ABC):
    """Keeps two searches under way, so that a free core is put to use.

    Their reports are read in a fixed order, so the run is the same on any number of cores.
    """

    _work = 0.0

    @abstractmethod
    def next_task(self) -> tuple[Export, ScipTask]: ...

    def learn(self, report: Report, found: list[Candidate]) -> None:
        """From a search that is over, and its points after a local solve."""

    @cached_property
    def _under_way(self) -> deque[tuple[Export, ScipTask, Conversation]]:
        return deque()

    @cached_property
    def _exports(self) -> dict[Hashable, Export | None]:
        return {}

    def exported(self, key: Hashable, make: Callable[[], Export]) -> Export | None:
        """Made once for each key. None if SCIP cannot take the problem."""
        if self.meter.scip_hangs:
            return None
        if key not in self._exports:
            try:
                (export := make()).text()
                self._exports[key] = export
            except Inexpressible:
                self._exports[key] = None
        return self._exports[key]

    def step(self) -> None:
        under_way = self._under_way
        while len(under_way) < 1 + (self._work > _ONE_AT_A_TIME):
            export, task = self.next_task()
            under_way.append((export, task, Conversation(task, self.meter.poll, self.patience)))
            under_way[-1][2].begin()
        export, task, conversation = under_way.popleft()
        report = conversation.turn()
        conversation.close()
        if conversation.was_given_up:
            self.meter.scip_hangs = True
            self.close()
        self._work += (spent := max(report.work, task.prices.start))
        self.meter.spend(spent)
        found = [self.local.adopt(export.restore_point(point)) for point in report.points]
        self.learn(report, found)
        if not report.points:
            self.meter.end_generation()

    def close(self) -> None:
        while self._under_way:
            self._under_way.pop()[2].close()
