"""Gathers what may be said of a run's best point, and of its problem."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpso.engine.core.findings import Conflict, Findings
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.run import Run
from cpso.engine.core.work import MILLISECOND, SECOND, Meter
from cpso.engine.local.compromise import Compromise
from cpso.engine.local.examiner import Examiner
from cpso.engine.local.search import LocalSearch
from cpso.engine.proof.ledger import Ledger
from cpso.engine.proof.refutation import Refutation
from cpso.engine.proof.unboundedness import Unboundedness
from cpso.reporting.points import Sensitivity

_AROUND_A_FLAT = 50 * MILLISECOND  # of search, to confirm an optimum that curvature cannot
_RECHECK, _LEAST_RECHECK = 3, SECOND  # times the prover's work, to refute the model as written
_HURRIED_SECONDS = 0.1  # of building derivatives, that an answer past its time may still spend


class Claims:
    def __init__(
        self, problem: SearchProblem, pool: Pool, local: LocalSearch, meter: Meter, run: Run
    ) -> None:
        self._problem, self._local, self._run = problem, local, run
        self.proves = run.settings.prove is not False
        self.examiner = Examiner(problem, pool, local, meter, run.incumbent)
        self.ledger = Ledger(problem, pool, self.examiner, run.incumbent)
        self.unboundedness = Unboundedness(problem, pool, local, meter)
        self.compromise = Compromise(problem, run, meter)
        self._refutation = Refutation(problem, meter)
        self._tried: set[bool] = set()
        """Whether each attempt at a refutation could branch."""

    def update(self) -> None:
        """Tries the cheap proofs, and gives the run its bound."""
        if self.proves:
            if not self.ledger.proof:
                self.ledger.try_convexity()
            self._run.bound = self.ledger.bound

    def is_refuted(self, is_bored: bool, proved: float) -> bool:
        """SCIP has called feasible models infeasible, so the search is heard out before it is."""
        hint = self.ledger.best
        is_hinted = hint.bound == math.inf
        is_sure = self._problem.structure.implied is None or (is_hinted and not hint.is_tentative)
        branches = is_sure or is_hinted
        if not (self.proves and (is_sure or is_bored)) or branches in self._tried:
            return False
        self._tried.add(branches)
        if not self._refutation.attempt((_RECHECK * proved + _LEAST_RECHECK) * branches):
            return False
        self.compromise.seek()
        if self._run.incumbent.feasible:
            return False
        self._refutation.narrow()
        return True

    def findings(
        self, hurried: bool, searched: float, is_confirmed: bool, unbounded: Sequence[int]
    ) -> Findings:
        """`unbounded` are the variables that kept the prover's bound from being safe."""
        run, ledger, variables = self._run, self.ledger, self._problem.source_variables
        ledger.enter(None)
        run.bound = ledger.bound if self.proves else -np.inf
        lacking = variables[list(unbounded)].tolist() if self.proves else []
        is_quick = not hurried or self.examiner.is_quick(_HURRIED_SECONDS)
        if not run.incumbent.feasible:
            if self._refutation.method:
                run.bound = -np.inf
                return Findings(proof=self._refutation.method, conflict=self._refutation.conflict)
            rows = self.compromise.opposing_rows().tolist() if is_quick else []
            return Findings(conflict=Conflict(rows), unbounded_variables=lacking)
        if (suspect := self.unboundedness.suspect) is not None:
            return Findings(runaway=int(variables[suspect]))

        local = self._local_findings(searched) if is_quick else Findings()
        if not self.proves:
            return local
        proof, gap = ledger.proof, ledger.gap(run.bound)
        if proof and (is_confirmed or not proof.is_tentative):
            return replace(local, gap=gap, proof=proof.method)
        return replace(local, gap=gap, unbounded_variables=lacking)

    def _local_findings(self, searched: float) -> Findings:
        examiner, count = self.examiner, self._run.model.program.row_count
        found = examiner.examination()
        if not (found and found.is_stationary) or self.unboundedness.is_beside_a_pole():
            return Findings()
        is_smooth = not examiner.is_at_a_kink()
        prices = np.where(found.unique & is_smooth, found.duals, np.nan)
        is_settled = found.is_minimal and (not found.is_flat or searched >= _AROUND_A_FLAT)
        is_local = is_settled and is_smooth and self._local.has_continuous
        sensitivity = Sensitivity(found.active[:count], prices[:count])
        return Findings(sensitivity, is_local and not examiner.is_at_a_jump())
