"""The method `auto`: presolve, an opening, then search and proof in turns until one is enough."""

import math
from dataclasses import asdict, dataclass
from types import MappingProxyType

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Conflict, Findings
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.run import Run
from cpso.engine.core.work import MILLISECOND, SECOND, Meter
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.local.compromise import Compromise
from cpso.engine.local.examiner import Examiner
from cpso.engine.local.search import LocalSearch
from cpso.engine.patience import ON_VERTICES, USUAL, GapTrend, Patience, Temper
from cpso.engine.portfolio import Portfolio, StandIns
from cpso.engine.proof.ledger import Ledger
from cpso.engine.proof.refutation import Refutation
from cpso.engine.proof.unboundedness import Unboundedness
from cpso.reporting.points import Sensitivity
from cpso.schema.result import StopReason

# The prover's work for each unit of the search's: while the gap is closing or a proof was asked
# for; while its tree, with a gap that is near, is a good place to find points; and otherwise.
_IF_CLOSING, _IF_PROMISING, _OTHERWISE = 3.0, 0.7, 0.25
_NEAR = 0.4
_HEAD_START = 60 * MILLISECOND  # most small models are proved in this
# On a large model the search goes first: without and with discrete variables.
_DELAY = {False: 3 * SECOND, True: 0.3 * SECOND}
_MODEST = {False: 0.3 * SECOND, True: 1.5 * SECOND}  # without and with discrete variables
# Before a tentative proof is claimed, the search tries to beat it: with this much work in all,
# and this share of what the proof took.
_CONFIRMATION, _CONFIRMATION_SHARE = 8 * MILLISECOND, 0.1
_AROUND_A_FLAT = 50 * MILLISECOND  # of search, to confirm an optimum that curvature cannot
_POLISHING_STRIDE = 0.01
_MOST_POLISHES = 3
_RECHECK = 3  # times the prover's work, for refuting the model as written
_HURRIED_SECONDS = 0.1  # of building derivatives, that an answer past its time may still spend


@dataclass
class _Account:
    """How far the search has come."""

    is_open: bool = False
    is_exhausted: bool = False
    """Every point was tried, or the right solver has solved the problem."""
    searched: float = 0.0
    proved: float = 0.0
    """Work, since the opening."""
    polishes: int = 0


class AutoSearch:
    def __init__(self, run: Run, stand_ins: StandIns = MappingProxyType({})) -> None:
        self.run, self.meter = run, Meter(run)
        self.problem = problem = SearchProblem(run)
        self.pool = pool = Pool(problem, run, self.meter)
        self.local = local = LocalSearch(problem, pool, self.meter, run.rng)
        self.examiner = Examiner(problem, pool, local, self.meter, run.incumbent)
        self.portfolio = Portfolio(problem, pool, local, self.meter, run.rng, stand_ins)
        self.ledger = Ledger(problem, pool, self.examiner, run.incumbent)
        self.unboundedness = Unboundedness(problem, pool, local, self.meter)
        self.refutation = Refutation(problem, self.meter)
        self.compromise = Compromise(problem, run, self.meter)
        self.patience, self.trend, self.account = Patience(), GapTrend(), _Account()
        self.proves = run.settings.prove is not False
        self._refuted_with: float | None = None
        run.evaluations += len(problem.survey)

    def step(self) -> StopReason | None:
        account, portfolio, began = self.account, self.portfolio, self.meter.work
        heuristic = self._next() if account.is_open else self._opening()
        certificate = heuristic.step()
        self.ledger.enter(certificate)
        spent = self.meter.work - began
        if heuristic is portfolio.prover:
            account.proved += spent
            self.trend.history.append((account.proved, portfolio.prover.progress))
        elif account.is_open:
            account.searched += spent
        account.is_exhausted |= heuristic is portfolio.enumeration or portfolio.direct.is_solved
        account.is_open = (
            account.is_open or heuristic is not portfolio.direct or account.is_exhausted
        )

        gained = self.patience.notice(self.pool, self._temper, account.searched)
        portfolio.record(heuristic, spent, gained)
        if gained and self.unboundedness.is_shown():
            return "unbounded"
        if self.proves and not self.ledger.proof:
            self.ledger.try_convexity()
        self.run.bound = self.ledger.bound if self.proves else -np.inf
        if self.run.settings.target is not None or portfolio.owes_a_flight or not account.is_open:
            return None
        return "converged" if self._is_over() else None

    def _opening(self) -> Heuristic:
        portfolio, problem = self.portfolio, self.problem
        if not self.run.generation:
            if (given := ~np.isnan(problem.start)).any():
                self.pool.offer(np.where(given, problem.start, self.pool.best.x))
            self.meter.end_generation(problem.survey if problem.keeps_variables else None)
        if portfolio.enumeration.applies():
            return portfolio.enumeration
        if portfolio.direct.applies():
            return portfolio.direct
        if problem.structure.implied is None and portfolio.repair.applies():
            return portfolio.repair
        if np.isnan(problem.start).all() and portfolio.projection.applies():
            return portfolio.projection
        return portfolio.vertices if portfolio.vertices.suffices else portfolio.first_descent

    @property
    def _temper(self) -> Temper:
        if self.account.is_exhausted or not self.account.is_open:
            return USUAL
        return ON_VERTICES if self.portfolio.vertices.suffices else USUAL

    @property
    def _is_bored(self) -> bool:
        return self.patience.is_spent(self.pool, self._temper, self.account.searched)

    @property
    def _prover_has_work(self) -> bool:
        discrete, prove = self.problem.is_combinatorial, self.run.settings.prove
        if not self.portfolio.prover.applies() or self.ledger.proof or self.refutation.method:
            return False
        is_futile = self._temper is ON_VERTICES or (
            self.problem.is_a_fit and self.problem.box.is_open
        )
        if prove is False or (is_futile and not prove):
            return discrete
        return True

    @property
    def _prover_is_hopeful(self) -> bool:
        if self.run.settings.prove:
            return True
        best, problem = self.pool.best, self.problem
        allowed = problem.gap * abs(best.objective)
        return best.feasible and self.trend.is_closing(
            best.objective, allowed, problem.domain.has_discrete
        )

    @property
    def _prover_share(self) -> float:
        if self._prover_is_hopeful:
            return _IF_CLOSING
        is_near = self.ledger.gap(self.portfolio.prover.progress) < _NEAR
        return _IF_PROMISING if self.problem.is_combinatorial and is_near else _OTHERWISE

    def _next(self) -> Heuristic:
        account, discrete = self.account, self.problem.is_combinatorial
        if self._prover_has_work and not self.portfolio.owes_a_flight:
            ratio = self._prover_share
            lead = _HEAD_START
            if self.problem.is_intricate:
                lead = -ratio * _DELAY[discrete]
            if account.proved <= lead + ratio * account.searched or (
                self._is_bored and self._prover_goes_on
            ):
                return self.portfolio.prover
        return self.portfolio.next()

    @property
    def _prover_goes_on(self) -> bool:
        modest = self.account.proved < _MODEST[self.problem.is_combinatorial]
        return self._prover_has_work and (modest or self._prover_is_hopeful)

    @property
    def _is_confirmed(self) -> bool:
        return self.account.searched >= _CONFIRMATION + _CONFIRMATION_SHARE * self.account.proved

    def _is_over(self) -> bool:
        if not self.run.incumbent.feasible:
            if self._is_refuted():
                return True
            exhausted = self.account.is_exhausted and not self.pool.best.feasible
            if gives_up := exhausted or (self._is_bored and not self._prover_goes_on):
                self.compromise.seek()
            return gives_up
        proof = self.ledger.proof
        if (
            proof
            and (self._is_confirmed or not proof.is_tentative)
            and (self.proves or proof.is_tentative)
        ):
            return True
        if not (self.account.is_exhausted or (self._is_bored and not self._prover_goes_on)):
            return False
        if self._polish():
            return False
        if self.proves and not proof:
            self.ledger.use_examination()
        if (
            self.account.is_exhausted
            and self.proves
            and not self.ledger.proof
            and self.portfolio.direct.is_solved
        ):
            self.account.is_exhausted = self.portfolio.direct.is_solved = False
            return False
        return True

    def _polish(self) -> bool:
        """Whether some solver gains on a best point that is no local optimum."""
        pool, local = self.pool, self.local
        if (
            self.account.polishes >= _MOST_POLISHES
            or not local.has_continuous
            or self._temper is ON_VERTICES
        ):
            return False
        found = self.examiner.examination()
        if found is None or found.is_minimal:
            return False
        self.account.polishes += 1
        count = self.run.incumbent.x.size
        x = (
            pool.best.x
            if found.lead is None
            else self.problem.chain.reduce_point(found.lead[:count])
        )
        x = self.problem.domain.snap(x)
        for solver in local.costs:
            if bounds := local.bounds_at(x):
                local.record(
                    local.solve(x, bounds, solver, _POLISHING_STRIDE, thorough=True), False
                )
        self.ledger.enter(None)
        return self.patience.notice(pool, self._temper, self.account.searched)

    def _is_refuted(self) -> bool:
        """SCIP has called feasible models infeasible, so the search is heard out before it is."""
        hint = self.ledger.best
        is_sure = self.problem.structure.implied is None or (
            hint.bound == math.inf and not hint.is_tentative
        )
        if not self.proves or not (is_sure or self._is_bored):
            return False
        tree_work = (_RECHECK * self.account.proved + SECOND) * (hint.bound == math.inf or is_sure)
        if self._refuted_with is not None and (self._refuted_with or not tree_work):
            return False
        self._refuted_with = tree_work
        if not self.refutation.attempt(tree_work):
            return False
        self.compromise.seek()
        if self.run.incumbent.feasible:
            self.refutation.method = None
            return True
        self.refutation.narrow()
        return True

    def findings(self, hurried: bool) -> Findings:
        run, ledger, examiner = self.run, self.ledger, self.examiner
        ledger.enter(None)
        unbounded = self.problem.source_variables[list(self.portfolio.prover.unbounded)].tolist()
        is_quick = not hurried or examiner.is_quick(_HURRIED_SECONDS)
        if not run.incumbent.feasible:
            if self.refutation.method:
                run.bound = -np.inf
                return Findings(proof=self.refutation.method, conflict=self.refutation.conflict)
            rows = self.compromise.opposing_rows().tolist() if is_quick else []
            return Findings(conflict=Conflict(rows), unbounded_variables=unbounded)

        found, count = examiner.examination() if is_quick else None, run.model.program.row_count
        sensitivity, is_local = None, False
        if found and found.is_stationary:
            is_smooth = not examiner.is_at_a_kink()
            prices = np.where(found.unique & is_smooth, found.duals, np.nan)
            sensitivity = Sensitivity(found.active[:count], prices[:count])
            is_settled = not found.is_flat or self.account.searched >= _AROUND_A_FLAT
            is_local = found.is_minimal and is_settled and is_smooth and self.local.has_continuous
            is_local = is_local and not examiner.is_at_a_jump()
        suspect = self.unboundedness.suspect
        runaway = None if suspect is None else int(self.problem.source_variables[suspect])
        if not self.proves or runaway is not None:
            return Findings(sensitivity, is_local and runaway is None, runaway=runaway)
        run.bound, proof = ledger.bound, ledger.proof
        if proof and (self._is_confirmed or not proof.is_tentative):
            return Findings(sensitivity, is_local, ledger.gap(run.bound), proof.method)
        return Findings(sensitivity, is_local, ledger.gap(run.bound), unbounded_variables=unbounded)

    def close(self) -> None:
        self.portfolio.close()

    def state(self) -> State:
        parts = {name: part.state() for name, part in self._parts.items()}
        return parts | {
            "work": self.meter.work,
            "patience": vars(self.patience),
            "account": asdict(self.account),
        }

    def restore(self, state: State) -> None:
        for name, part in self._parts.items():
            part.restore(state[name])
        self.patience, self.account = Patience(**state["patience"]), _Account(**state["account"])
        self.meter.work = state["work"]

    @property
    def _parts(self) -> dict[str, Pool | LocalSearch | Portfolio | Ledger]:
        return {
            "pool": self.pool,
            "local": self.local,
            "portfolio": self.portfolio,
            "ledger": self.ledger,
        }
