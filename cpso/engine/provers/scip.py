"""SCIP's spatial branch and bound, in turns. It gets our best point, and we polish its own."""

import math
from typing import Any

import numpy as np

from cpso.bounds.export import Export, Opinions
from cpso.engine.core import work
from cpso.engine.core.findings import Certificate
from cpso.engine.provers.base import SolverProver
from cpso.model.operation import Inexpressible
from cpso.solvers import scip
from cpso.solvers.messages import Order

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
}
_SECOND_OPINION = {"constraints/nonlinear/checkvarlocks": "d"}  # less of the same presolve


class BranchAndBound(SolverProver):
    """Proves most nonconvex models, and finds many of the points of mixed-integer ones."""

    _work = 0.0
    _told = 0

    def applies(self) -> bool:
        problem = self.problem
        is_open = problem.traits.has_derivatives and problem.structure.implied is not None
        would_hang = self.meter.scip_hangs and not (self._conversation or problem.settings.prove)
        return is_open and not (self.ended or would_hang)

    def begin(self) -> bool:
        if self._conversation and self._conversation.has_begun:
            return True
        if (opinions := self.opinions()) is None:
            return False
        try:
            if self._conversation:
                self._conversation.begin(self._order(opinions.export))
            else:
                is_wanted = bool(self.problem.settings.prove)
                self.converse(self._task(opinions), patiently=is_wanted).begin()
        except Inexpressible as reason:
            self.give_up(reason)
        return not self.ended

    def step(self) -> Certificate | None:
        if not self.begin():
            return None
        assert self._conversation and self._opinions
        report, opinions = self._conversation.turn(), self._opinions
        export, best, traits = opinions.export, self.pool.best, self.problem.traits
        spent, self._work = report.work - self._work, max(report.work, self._work)
        self.meter.spend(max(spent, work.MILLISECOND))
        self.progress = export.bound(report.bound)
        for y in report.points:
            self.local.adopt(export.restore_point(y))
        if not report.points:
            self.meter.end_generation()
        certificate = Certificate(opinions.bound(self.progress), "branch_and_bound", True)
        is_enough = best.feasible and self.progress >= best.objective - self.pool.allowed_gap
        # With no limit to its values, SCIP is of further use only where the choices dominate.
        is_futile = opinions.span.factor == math.inf and report.past_root and best.feasible
        if report.ended or (is_enough and certificate.bound < self.progress):
            self.end_solve(opinions, report.bound > -math.inf)
        elif is_futile and (traits.is_mostly_nonconvex or not traits.is_combinatorial):
            self.end_solve(opinions, is_complete=False)
        return certificate

    def _task(self, opinions: Opinions) -> scip.ScipTask:
        problem, export = self.problem, opinions.export
        self._work, self._told, self.progress = 0.0, 0, -math.inf
        text, prices = export.text(), work.scip(export.form)
        is_hard = problem.domain.has_discrete and problem.traits.is_large
        parameters = scip.QUICK | scip.seeded(self.rng)
        parameters |= {} if problem.traits.is_intricate else _SMALL
        return scip.ScipTask(
            text.text,
            export.form.variables,
            not text.has_helpers,
            prices,
            self.meter.seconds_left() + 1,
            self._order(export),
            0.0 if is_hard or not self.pool.best.feasible else prices.start + _HEURISTICS_FROM,
            parameters=parameters | (_SECOND_OPINION if opinions.is_second else {}),
        )

    def _order(self, export: Export) -> Order:
        best, done = self.pool.best, max(self._work, work.scip(export.form).start)
        until = done + float(np.clip(_TURN_SHARE * done, *_TURN))
        if not best.is_exact:
            return Order(until)
        wanted = best.objective - _OF_THE_GAP * self.pool.allowed_gap
        # If it has got there and is asked to go on, it is to run until its turn is over.
        enough = export.outward(wanted) + export.model.doubt if self.progress < wanted else math.inf
        is_new, self._told = self._told != best.changes, best.changes
        point = export.scip_point(best.x) if is_new else None
        return Order(until, enough, export.outward(best.objective), point)
