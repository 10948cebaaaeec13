"""Gathers the evidence about a run's best point, and about its problem."""

import math
from dataclasses import replace

import numpy as np

from cpso.bounds.convex import has_convex_lagrangian
from cpso.engine.core import work
from cpso.engine.core.findings import Certificate, Conflict, Findings
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.run import Run
from cpso.engine.core.verdict import allowed_gap
from cpso.engine.core.work import MILLISECOND, SECOND, Meter
from cpso.engine.local.elastic import ElasticRelaxation
from cpso.engine.local.examiner import Examiner
from cpso.engine.local.search import LocalSearch
from cpso.engine.proof.ledger import Ledger
from cpso.engine.proof.refutation import Refutation
from cpso.engine.proof.unboundedness import Unboundedness
from cpso.reporting.points import Sensitivity
from cpso.tolerances import ABSOLUTE_GAP_SHARE, DEFAULT_GAP, LARGEST_ABSOLUTE_GAP

_AROUND_A_FLAT = 50 * MILLISECOND  # of search, to confirm an optimum that curvature cannot
_RECHECK, _LEAST_RECHECK = 3, SECOND  # times the provers' work, to refute the model as written
_BEFORE_REFUTING = 50  # analyses of the model, in work, with no feasible point
_HURRIED_SECONDS = 0.1  # of building derivatives, that an answer past its time may still spend
_IDLE = 1e-7  # a multiplier whose row's usual size is worth less than this share of the objective's


class Claims:
    """The checks that are made on the model as written, whichever method found the point."""

    def __init__(
        self, problem: SearchProblem, pool: Pool, local: LocalSearch, meter: Meter, run: Run
    ) -> None:
        self._problem, self._pool, self._meter, self._run = problem, pool, meter, run
        self.proves = run.settings.prove is not False
        self.examiner = Examiner(problem, pool, local, meter, run)
        self.ledger = Ledger(pool, run.incumbent)
        self.ledger.enter(Certificate(problem.structure.objective_bound, "intervals"))
        self.unboundedness = Unboundedness(problem, pool, local, meter)
        self.elastic = ElasticRelaxation(problem, run, meter)
        self._refutation = Refutation(problem, meter)
        self._tried: set[bool] = set()
        """Whether each attempt at a refutation could branch."""
        self._examined = math.inf

    def update(self) -> None:
        """Tries the proof by convexity at each new optimum, and gives the run its bound."""
        best, ledger = self._pool.best, self.ledger
        is_new = best.objective < self._examined - self._pool.archive.margin(best.objective)
        if self.proves and is_new and best.feasible and not ledger.proof and self._may_be_convex():
            self._examined = best.objective
            self.try_convexity()
        self._run.bound = ledger.bound if self.proves else -math.inf

    def try_convexity(self) -> None:
        self.ledger.enter(Certificate(self.examiner.convex_bound(), "convexity"))

    def _may_be_convex(self) -> bool:
        problem, spread = self._problem, self._problem.survey.spread
        if problem.domain.has_discrete or not problem.traits.has_derivatives:
            return False
        if self._pool.duals is None:
            return bool(problem.structure.is_convex.all())
        duals = self._pool.duals[1]
        in_use = np.abs(duals) * spread[1:] > _IDLE * spread[0]
        return has_convex_lagrangian(problem.structure, duals * in_use)

    def is_refuted(self, is_stalled: bool, proved: float) -> bool:
        """Our own quick proofs are tried early. SCIP has called feasible models infeasible, so the
        search is heard out before it is asked."""
        hints = [c.is_tentative for c in self.ledger.certificates if c.bound == math.inf]
        is_hinted, is_sure = bool(hints), self._problem.structure.implied is None or not all(hints)
        branches = is_sure or (is_hinted and is_stalled)
        program = self._problem.program
        is_due = self._meter.work > _BEFORE_REFUTING * work.analysis(
            len(program.nodes), program.terms
        )
        is_wanted = is_sure or is_hinted or is_stalled or is_due
        if not (self.proves and is_wanted) or branches in self._tried:
            return False
        self._tried.add(branches)
        if not self._refutation.attempt((_RECHECK * proved + _LEAST_RECHECK) * branches):
            return False
        self.elastic.seek()
        if self._run.incumbent.feasible:
            return False
        self._refutation.narrow()
        return True

    def findings(self, hurried: bool, searched: float) -> Findings:
        run, ledger = self._run, self.ledger
        ledger.enter(None)
        run.bound = ledger.bound if self.proves else -math.inf
        # That presolve has left no point is only a hint: the tolerance may let one through.
        bounds = tuple(c for c in ledger.certificates if self.proves and c.bound < math.inf)
        is_quick = not hurried or self.examiner.is_quick(_HURRIED_SECONDS)
        if not run.incumbent.feasible:
            if method := self._refutation.method:
                run.bound = -math.inf
                return Findings(
                    (Certificate(math.inf, method),), conflict=self._refutation.conflict
                )
            rows = self.elastic.opposing_rows().tolist() if is_quick else []
            return Findings(bounds, conflict=Conflict(rows))
        suspect = self.unboundedness.runaway()
        if suspect is not None and all(c.is_tentative for c in bounds):
            return Findings(runaway=int(self._problem.source_variables[suspect]))
        local = self._local_findings(searched) if is_quick else Findings()
        return replace(local, certificates=bounds, absolute_gap=self._pool.absolute_gap)

    def _is_near_a_bound(self, is_curved: bool) -> bool:
        """In very large units, an optimum at zero may be further from it than a proof allows."""
        objective = self._run.incumbent.objective
        near = max(LARGEST_ABSOLUTE_GAP, ABSOLUTE_GAP_SHARE * self._pool.scale * is_curved)
        enough = objective - allowed_gap(objective, DEFAULT_GAP, near)
        return self.ledger.bound >= enough or (
            not self.proves and self.examiner.convex_bound() >= enough
        )

    def _local_findings(self, searched: float) -> Findings:
        examiner, count = self.examiner, self._run.model.program.row_count
        found = examiner.examination()
        if not (found and found.is_stationary) or self.unboundedness.is_beside_a_pole():
            return Findings()
        prices = np.where(found.unique & (not examiner.is_at_a_kink()), found.duals, np.nan)
        is_settled = found.is_minimal and (not found.is_flat or searched >= _AROUND_A_FLAT)
        # A local optimum of a convex model is a global one, and poor scaling can hide a slope from
        # the test of curvature. So it takes a bound, unless the model is too large to get one.
        is_curved = not (found.is_flat or self._problem.linear_chain)
        if is_settled and examiner.is_convex and not (is_curved and self._problem.traits.is_large):
            is_settled = self._is_near_a_bound(is_curved)
        return Findings(
            is_local_optimum=is_settled and not examiner.may_hide_a_descent(found),
            sensitivity=Sensitivity(found.active[:count], prices[:count]),
        )
