"""SCIP's spatial branch and bound, in turns. It gets our best point, and we polish its own."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cpso.engine.core import work
from cpso.engine.core.export import Export
from cpso.engine.core.findings import Certificate, gap_scale
from cpso.engine.heuristics.base import Heuristic
from cpso.model.operation import Inexpressible
from cpso.solvers import scip
from cpso.solvers.messages import Order
from cpso.solvers.sidecar import Conversation

_TURN = (25 * work.MILLISECOND, 300 * work.MILLISECOND)  # between these, a share of the work so far
_TURN_SHARE = 0.3
_OF_THE_GAP = 0.9  # is left when SCIP reports that it has done enough
# Our own search has usually found the optimum of a small model, and then SCIP's heuristics only
# cost time. They start after this much work.
_HEURISTICS_FROM = 100 * work.MILLISECOND
# Tightening each bound by a linear program, and all the cuts that there are, pay on a small model.
_SMALL: dict[str, Any] = {
    "propagating/obbt/freq": 0,
    "separating/maxroundsroot": -1,
    "expr/pow/expandmaxexponent": 2,
}


class BranchAndBound(Heuristic):
    """Its tree is not saved. A resumed run grows another from the best point."""

    saved = ("ended", "unbounded")
    ended = False
    unbounded: Sequence[int] = ()
    """Variables whose missing bounds make SCIP's own bound unsafe."""
    work = 0.0
    progress = -math.inf
    """SCIP's bound, safe or not."""
    _session: tuple[Export, Conversation] | None = None
    _told = 0
    _is_safe = True
    _cutoff = math.inf

    def applies(self) -> bool:
        problem = self.problem
        return not self.ended and problem.has_derivatives and problem.structure.implied is not None

    def step(self) -> Certificate | None:
        if self._session is None:
            try:
                export, conversation = self._session = self._start()
            except Inexpressible:
                self.ended = True
                return None
            report = conversation.turn()
        else:
            export, conversation = self._session
            report = conversation.turn(self._order(export))
        spent, self.work = report.work - self.work, max(report.work, self.work)
        self.meter.spend(max(spent, work.MILLISECOND))
        self.ended, self.progress = report.ended, min(export.bound(report.bound), self._cutoff)
        self.unbounded = (
            [j for j in report.unbounded if j < self.problem.domain.size]
            if report.past_root
            else []
        )
        for x in report.points:
            self.local.adopt(export.chain.restore_point(x))
        if not report.points:
            self.meter.end_generation()
        if self._is_safe and not report.unbounded:
            return Certificate(self.progress, "branch_and_bound", is_tentative=True)
        if report.past_root and self.pool.best.feasible and not self.problem.is_combinatorial:
            self.ended = True
            self.close()
        return None

    def _start(self) -> tuple[Export, Conversation]:
        problem, best = self.problem, self.pool.best
        x, scale = np.clip(0.0, problem.box.lower, problem.box.upper), 0.0
        if best.feasible:
            x, scale = best.x, gap_scale(best.objective, self.pool.resolution)
        if best.is_exact:
            self._cutoff = best.objective
        export = Export(problem.structure, problem.box, x, scale)
        bounds = export.bounds_below(self._cutoff)
        text, self._is_safe = export.text(bounds), not export.has_pole(bounds)
        alone = not best.feasible or (problem.domain.has_discrete and problem.is_large)
        task = scip.ScipTask(
            text.text,
            export.form.variables,
            not text.has_helpers,
            export.prices,
            self.meter.seconds_left() + 1,
            self._order(export),
            0.0 if alone else export.prices.start + _HEURISTICS_FROM,
            export.watched(),
            parameters=scip.QUICK
            | scip.seeded(self.rng)
            | ({} if problem.is_intricate else _SMALL),
        )
        return export, self.converse(task, patiently=bool(problem.settings.prove))

    def _order(self, export: Export) -> Order:
        best, done = self.pool.best, max(self.work, export.prices.start)
        until = done + float(np.clip(_TURN_SHARE * done, *_TURN))
        if not best.is_exact:
            return Order(until)
        allowed = _OF_THE_GAP * self.problem.gap * gap_scale(best.objective, self.pool.resolution)
        enough = export.outward(best.objective - allowed)
        if self.progress >= best.objective - allowed:  # and yet we are asked to go on
            enough = math.inf
        is_new, self._told = self._told != best.changes, best.changes
        return Order(
            until, enough, export.outward(best.objective), export.point(best.x) if is_new else None
        )
