"""A mixed-integer linear or a dense convex quadratic problem goes to HiGHS, before any search."""

import math
from dataclasses import replace
from functools import cached_property

from cpso.bounds.export import Export
from cpso.bounds.linear_tree import solve_with_discrete_fixed
from cpso.engine.core import work
from cpso.engine.core.findings import Certificate
from cpso.engine.provers.base import SolverProver
from cpso.solvers.messages import Report

# A small or sparse quadratic program is solved sooner by SLSQP or IPOPT than by an active set.
_QUADRATIC_FROM, _DENSE = 50, 0.1
_OF_THE_GAP = 0.5  # is asked of HiGHS, so that rounding its point cannot open it again
_SECOND_OPINION = {"mip_feasibility_tolerance": 1e-8}  # so that a big-M lets less through


class DirectSolve(SolverProver):
    """HiGHS's own bound counts for a mixed-integer program. Convexity proves a quadratic one."""

    @cached_property
    def _suits(self) -> bool:
        problem, structure, domain = self.problem, self.problem.structure, self.problem.domain
        if domain.has_discrete:
            return problem.linear_chain is not None and not domain.lists
        is_dense = structure.size.hessian_entries > _DENSE * domain.size**2
        is_large = is_dense and domain.size >= _QUADRATIC_FROM and not problem.program.corners
        if not (is_large and structure.is_linear[1:].all() and structure.is_convex.all()):
            return False
        assert structure.form
        return bool(structure.quadratics.is_quadratic[domain.size :].all())

    def applies(self) -> bool:
        return not self.ended and self._suits

    opens = applies

    def step(self) -> Certificate | None:
        if (opinions := self.opinions()) is None:
            return None
        export, problem, best = opinions.export, self.problem, self.pool.best
        if self._conversation is None:
            gap, seconds = _OF_THE_GAP * problem.gap, self.meter.seconds_left() + 1
            task = export.highs_task(gap, seconds, best.x if best.feasible else None)
            options = {**task.options, **(_SECOND_OPINION if opinions.is_second else {})}
            self.converse(replace(task, options=options), patiently=True)
        assert self._conversation
        report = self._conversation.turn()
        self.meter.spend(work.scip(export.form).start)
        self._take(export, report)
        if not problem.domain.has_discrete:
            self.ended, self.obstacle = True, None
            return None
        # HiGHS counts the objective's constant.
        self.progress = export.bound(report.bound - export.model.weight * export.model.offset)
        certificate = Certificate(opinions.bound(self.progress), "branch_and_bound")
        if report.ended:
            self.end_solve(opinions, report.bound > -math.inf)
        return certificate

    def _take(self, export: Export, report: Report) -> None:
        problem, chain = self.problem, self.problem.linear_chain
        for y in report.points:
            x = problem.domain.snap(export.restore_point(y))
            duals = None if report.duals is None else export.restore_duals(report.duals)
            if chain:  # HiGHS has spent its tolerance, and was given a relaxation
                box = chain.program.domain.held_at(chain.reduce_point(x))
                vertex = solve_with_discrete_fixed(chain.structure, box, self.pool.allowed_gap).x
                x = x if vertex is None else chain.restore_point(vertex)
            self.local.settle(x, duals, polish=report.ended)
