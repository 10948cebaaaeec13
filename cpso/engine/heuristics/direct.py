"""A linear, mixed-integer linear or dense convex quadratic problem goes to HiGHS, once."""

from functools import cached_property

import numpy as np

from cpso.engine.core import work
from cpso.engine.core.export import Export
from cpso.engine.core.findings import Certificate
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.local.search import POLISHING_STRIDE
from cpso.model.arrays import Floats
from cpso.solvers.highs import LinearProgram
from cpso.solvers.outcome import Status

# A small or sparse quadratic program is solved sooner by SLSQP or IPOPT than by an active set.
_QUADRATIC_FROM, _DENSE = 50, 0.1
_OF_THE_GAP = 0.5  # is asked of HiGHS, so that rounding its point cannot open it again


class DirectSolve(Heuristic):
    saved = ("ended",)
    ended = False
    is_solved = False

    @cached_property
    def _export(self) -> Export | None:
        problem, structure = self.problem, self.problem.structure
        domain, program = problem.domain, problem.program
        if structure.form is None or domain.lists:
            return None
        if not program.corners and not structure.is_linear[1:].all():
            return None
        dense = problem.size.hessian_entries > _DENSE * domain.size**2
        quadratic = dense and domain.size >= _QUADRATIC_FROM and not domain.has_discrete
        if (
            not (program.corners or structure.is_linear[0] or quadratic)
            or not structure.is_convex.all()
        ):
            return None
        export = Export(
            structure, problem.box, np.clip(0.0, problem.box.lower, problem.box.upper), 0.0
        )
        linear = export.structure.is_linear
        return (
            export if linear[1:].all() and (linear[0] or (quadratic and export.objective)) else None
        )

    def applies(self) -> bool:
        return not self.ended and self._export is not None

    def step(self) -> Certificate | None:
        export, problem = self._export, self.problem
        assert export and export.objective
        if export.objective[1] is None and not problem.domain.has_discrete:
            return self._linear_program(export, export.objective[0])
        if self._conversation is None:
            start = self.pool.best.x if self.pool.best.feasible else None
            task = export.highs_task(
                _OF_THE_GAP * problem.gap, self.meter.seconds_left() + 1, start
            )
            self._conversation = self.converse(task, patiently=True)
        report = self._conversation.turn()
        self.meter.spend(export.prices.start)
        self.ended, self.is_solved = report.ended, report.ended and bool(report.points)
        for x in report.points:
            self._take(export, x, report.duals, polish=report.ended)
        # HiGHS counts the objective's constant.
        return Certificate(export.bound(report.bound - export.offset), "branch_and_bound")

    def _linear_program(self, export: Export, cost: Floats) -> Certificate | None:
        program, domain = LinearProgram(*export.rows, self.meter.poll), export.program.domain
        found = program.solve(cost, (domain.lower, domain.upper))
        self.meter.spend(work.simplex(program.size, found.pivots))
        self.ended, self.is_solved = True, found.x is not None and program.is_exact
        if found.x is not None:
            self._take(export, found.x, found.duals, polish=True)
        # The KKT check proves an optimum, on the model as written.
        return Certificate(np.inf, "linear_program") if found.status is Status.INFEASIBLE else None

    def _take(self, export: Export, x: Floats, duals: Floats | None, polish: bool) -> None:
        chain = export.chain
        if duals is not None:
            lifted = export.program.row_count > self.problem.program.row_count
            duals = (
                None
                if lifted
                else chain.restore_duals(duals / export.weight / export.quadratic_factor, x)
            )
        found = self.pool.offer(chain.restore_point(x), duals)
        if polish and not found.is_exact:
            found = self.local.descend(found.x, stride=POLISHING_STRIDE)
            self.is_solved &= found.feasible
        else:
            self.local.record(found, independent=False)
