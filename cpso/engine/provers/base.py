"""What provers have in common."""

import math
from abc import ABC
from typing import ClassVar

from cpso.bounds.export import Opinions
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.proof import obstacles
from cpso.model.operation import Inexpressible

_MOST_RESTARTS = 3


class Prover(Heuristic, ABC):
    """A method whose steps give certificates. A resumed run starts an unfinished one afresh."""

    saved: ClassVar[tuple[str, ...]] = ("ended", "obstacle")
    ended = False
    obstacle: str | None = None
    """Why its bound cannot prove the best point, however long it goes on."""
    progress = -math.inf
    """Its bound so far, even if that cannot be claimed."""
    will_finish = False
    """It is sure to end with a proof, in work that is worth waiting for."""
    delay = 0.0
    """The work that the other provers do before its first turn."""

    def opens(self) -> bool:
        """Whether it should take the next step before any search, as it suits the problem."""
        return False

    def begin(self) -> bool:
        """Starts its next step in the sidecar, if it can, so that the search may run meanwhile."""
        return False


class SolverProver(Prover, ABC):
    """Asks SCIP or HiGHS, as often as it takes for their bound to count."""

    saved = (*Prover.saved, "restarts")
    restarts = 0
    _opinions: Opinions | None = None

    def opinions(self) -> Opinions | None:
        """None if the solver cannot take the problem, which ends this prover."""
        if self._opinions is None:
            try:
                self._opinions = found = Opinions(self.problem.structure, self.pool.viewpoint())
            except Inexpressible as reason:
                self.give_up(reason)
                return None
            self.obstacle = (
                None if found.can_prove else obstacles.out_of_range(self.problem, found.span)
            )
        return self._opinions

    def give_up(self, reason: Inexpressible) -> None:
        self.ended, self.obstacle = (
            True,
            self.obstacle or obstacles.inexpressible(self.problem, str(reason)),
        )

    def end_solve(self, opinions: Opinions, is_complete: bool) -> None:
        """Goes on to a second opinion, or scales the problem again around a better point."""
        self.close()
        self._conversation, best, view = None, self.pool.best, opinions.export.view
        wanted = best.objective - self.pool.allowed_gap if best.feasible else math.inf
        if is_complete and not opinions.is_last and self.progress >= wanted:
            opinions.conclude(self.progress)
        elif opinions.bound(self.progress) >= wanted:
            self.ended = True
        elif self.pool.cutoff < view.cutoff - view.allowed and self.restarts < _MOST_RESTARTS:
            self._opinions, self.restarts = None, self.restarts + 1
        else:
            self.ended = True
            self.obstacle = self.obstacle or (obstacles.TOO_FINE if is_complete else None)
