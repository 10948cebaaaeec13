"""Shares the work between the search and the prover, and says when each has had enough."""

from dataclasses import dataclass, field

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.verdict import relative_gap
from cpso.engine.core.work import MILLISECOND, SECOND
from cpso.engine.provers.base import Prover
from cpso.engine.stall import Stall, StallLimit

# The prover's work for each unit of the search's: while the gap is closing or a proof was asked
# for; while its tree, with a gap that is near, is a good place to find points; and otherwise.
# SCIP has a process of its own, so with a free core a share of up to 1 delays the search little.
# On an intricate model its work is counted less well, and the search would wait for it.
_IF_CLOSING, _IF_PROMISING, _OTHERWISE = 3.0, {False: 1.0, True: 0.5}, {False: 0.7, True: 0.25}
_IF_CLOSING_AND_LARGE = 1.0  # its search may still have much to find
_NEAR = 0.4
_FORESEEN = 25 * SECOND  # the gap is closing if, at its present rate, it closes within this work
_HEAD_START = 60 * MILLISECOND  # most small models are proved in this
# Each of these is for a smooth model, and for a combinatorial one.
_DELAY = {False: 3 * SECOND, True: 0.3 * SECOND}  # on an intricate model, the search goes first
_MODEST = {False: 0.3 * SECOND, True: 1.5 * SECOND}
# Before a tentative proof is claimed, the search tries to beat it: with this much work in all,
# and this share of what the proof took.
_CONFIRMATION, _CONFIRMATION_SHARE = 8 * MILLISECOND, 0.1


@dataclass
class Pacing:
    """The work of the search and of the provers, and what each has gained with it."""

    problem: SearchProblem
    pool: Pool
    provers: list[Prover]
    stall: Stall = field(default_factory=Stall)
    searched: float = 0.0
    proved: float = 0.0
    """Work since the opening."""
    bounds: list[tuple[float, float]] = field(default_factory=list)
    """The provers' work after each of their turns, and their best bound."""

    def record(self, work: float, prover: Prover | None) -> None:
        if prover is None:
            self.searched += work
        else:
            self.proved += work
            bounds = (p.progress for p in self.provers if p is prover or p.applies())
            self.bounds.append((self.proved, max(bounds)))

    def notice(self, limit: StallLimit) -> bool:
        """Whether the best point has gained notably."""
        return self.stall.notice(self.pool, limit, self.searched)

    def is_stalled(self, limit: StallLimit) -> bool:
        return self.stall.has_reached(self.pool, limit, self.searched)

    @property
    def is_confirmed(self) -> bool:
        return self.searched >= _CONFIRMATION + _CONFIRMATION_SHARE * self.proved

    @property
    def is_proving_worthwhile(self) -> bool:
        """Though the search is over."""
        return self.proved < _MODEST[self.problem.traits.is_combinatorial] or self._is_hopeful

    @property
    def is_provers_turn(self) -> bool:
        problem, best, is_intricate = self.problem, self.pool.best, self.problem.traits.is_intricate
        share = _OTHERWISE[is_intricate]
        if self._is_hopeful:
            is_shared = problem.traits.is_large and not problem.settings.prove
            share = _IF_CLOSING_AND_LARGE if is_shared else _IF_CLOSING
        elif problem.traits.is_combinatorial and best.feasible and self.bounds:
            is_near = relative_gap(best.objective, self.bounds[-1][1]) < _NEAR
            share = _IF_PROMISING[is_intricate] if is_near else share
        lead = -share * _DELAY[problem.traits.is_combinatorial] if is_intricate else _HEAD_START
        return self.proved <= lead + share * self.searched

    @property
    def _is_hopeful(self) -> bool:
        """A doubling of the work takes a like amount off a finite tree's gap, else a like share."""
        problem, best = self.problem, self.pool.best
        if problem.settings.prove or any(p.will_finish and p.applies() for p in self.provers):
            return True
        if not best.feasible or len(self.bounds) < 2:
            return False
        earlier = next((b for work, b in reversed(self.bounds) if work <= self.proved / 2), -np.inf)
        now, before = best.objective - self.bounds[-1][1], best.objective - earlier
        allowed = self.pool.allowed_gap
        if not (0 < now < before < np.inf and allowed):
            return now < before
        if problem.domain.has_discrete:
            doublings = now / (before - now)
        else:
            doublings = np.log(now / allowed) / np.log(before / now)
        return bool(doublings <= np.log2(_FORESEEN / self.proved))

    def state(self) -> State:
        """The prover starts a new tree when a run resumes, and so its work is not kept."""
        return {"stall": vars(self.stall), "searched": self.searched}

    def restore(self, state: State) -> None:
        self.stall, self.searched = Stall(**state["stall"]), state["searched"]
