"""The method `auto`: presolve, an opening, then search and proof in turns until one is enough."""

from dataclasses import asdict, dataclass
from types import MappingProxyType

import numpy as np

from cpso.engine import patience
from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Findings
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.run import Run
from cpso.engine.core.work import Meter
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.local.search import LocalSearch
from cpso.engine.pacing import Pacing
from cpso.engine.portfolio import Portfolio, StandIns
from cpso.engine.proof.claims import Claims
from cpso.engine.proof.ledger import Ledger
from cpso.schema.result import StopReason

_MOST_POLISHES = 3


@dataclass
class _Stage:
    is_open: bool = False
    """The opening is over."""
    is_exhausted: bool = False
    """Every point was tried, or the right solver has solved the problem."""
    polishes: int = 0


class AutoSearch:
    def __init__(self, run: Run, stand_ins: StandIns = MappingProxyType({})) -> None:
        self.run, self.meter = run, Meter(run)
        self.problem = problem = SearchProblem(run)
        self.pool = pool = Pool(problem, run, self.meter)
        self.local = local = LocalSearch(problem, pool, self.meter, run.rng)
        self.portfolio = Portfolio(problem, pool, local, self.meter, run.rng, stand_ins)
        self.claims = Claims(problem, pool, local, self.meter, run)
        self.pacing, self.stage = Pacing(problem, pool), _Stage()
        run.evaluations += len(problem.survey)

    def step(self) -> StopReason | None:
        stage, portfolio, began = self.stage, self.portfolio, self.meter.work
        heuristic = self._next() if stage.is_open else self._opening()
        self.claims.ledger.enter(heuristic.step())
        spent = self.meter.work - began
        if heuristic is portfolio.prover:
            self.pacing.record_proving(spent, portfolio.prover.progress)
        elif stage.is_open:
            self.pacing.searched += spent
        else:
            stage.is_exhausted = heuristic is portfolio.enumeration or portfolio.direct.is_solved
            stage.is_open = stage.is_exhausted or heuristic is not portfolio.direct

        gained = self.pacing.notice(self._temper)
        portfolio.record(heuristic, spent, gained)
        if gained and self.claims.unboundedness.is_shown():
            return "unbounded"
        self.claims.update()
        if self.run.settings.target is not None or portfolio.owes_a_flight or not stage.is_open:
            return None
        is_over = self._is_done() if self.run.incumbent.feasible else self._gives_up()
        if not is_over:
            return None
        # The last steps towards a pole may have been too small a gain to be looked at.
        unboundedness = self.claims.unboundedness
        is_unbounded = unboundedness.is_beside_a_pole() and unboundedness.is_shown()
        return "unbounded" if is_unbounded else "converged"

    def _opening(self) -> Heuristic:
        problem = self.problem
        if not self.run.generation:
            if (given := ~np.isnan(problem.start)).any():
                self.pool.offer(np.where(given, problem.start, self.pool.best.x))
            self.meter.end_generation(problem.survey if problem.keeps_variables else None)
        return self.portfolio.opening()

    def _next(self) -> Heuristic:
        pacing, portfolio = self.pacing, self.portfolio
        if self._prover_has_work and not portfolio.owes_a_flight:
            is_left_alone = pacing.is_bored(self._temper) and pacing.is_proving_worthwhile
            if is_left_alone or pacing.is_provers_turn:
                return portfolio.prover
        return portfolio.next()

    @property
    def _temper(self) -> patience.Temper:
        if self.stage.is_exhausted or not self.stage.is_open:
            return patience.USUAL
        if self.portfolio.vertices.suffices:
            return patience.ON_VERTICES
        if self.problem.is_a_fit:
            return patience.for_a_fit(self.portfolio.projection.dimensions)
        is_hard = self.problem.domain.has_discrete or not self.pool.best.feasible
        return patience.DOGGED if is_hard and self.problem.is_large else patience.USUAL

    @property
    def _prover_has_work(self) -> bool:
        problem, prove = self.problem, self.run.settings.prove
        if not self.portfolio.prover.applies() or self.claims.ledger.proof:
            return False
        on_vertices = self._temper is patience.ON_VERTICES
        is_futile = on_vertices or (problem.is_a_fit and problem.box.is_open)
        # Where it is not to prove, its tree is still a way to search.
        return bool(prove) or problem.is_combinatorial or (prove is None and not is_futile)

    @property
    def _has_had_enough(self) -> bool:
        is_proving = self._prover_has_work and self.pacing.is_proving_worthwhile
        return self.stage.is_exhausted or (self.pacing.is_bored(self._temper) and not is_proving)

    def _gives_up(self) -> bool:
        """While no point is feasible."""
        if self.claims.is_refuted(self.pacing.is_bored(self._temper), self.pacing.proved):
            return True
        if self._has_had_enough:
            self.claims.compromise.seek()
        return self._has_had_enough

    def _is_done(self) -> bool:
        claims, proof = self.claims, self.claims.ledger.proof
        if proof and (self.pacing.is_confirmed if proof.is_tentative else claims.proves):
            self._polish(thoroughly=False)
            return claims.ledger.proof is not None
        if not self._has_had_enough or self._polish(thoroughly=True):
            return False
        if claims.proves and not proof:
            claims.ledger.use_examination()
            # If HiGHS's answer does not stand up on the model as written, the search begins.
            if self.portfolio.direct.is_solved and not claims.ledger.proof:
                self.stage.is_exhausted = self.portfolio.direct.is_solved = False
                return False
        return True

    def _polish(self, thoroughly: bool) -> bool:
        """Whether a solver gains notably on a best point that fails the test of optimality."""
        if self.stage.polishes >= _MOST_POLISHES or self._temper is patience.ON_VERTICES:
            return False
        found = self.claims.examiner.examination() if self.local.has_continuous else None
        if found is None or (found.is_minimal if thoroughly else found.is_stationary):
            return False
        self.stage.polishes += 1
        x = self.pool.best.x
        if found.lead is not None:
            x = self.problem.chain.reduce_point(found.lead[: self.run.incumbent.x.size])
        self.local.polish(x, by_every_solver=thoroughly)
        self.claims.ledger.enter(None)
        return self.pacing.notice(self._temper)

    def findings(self, hurried: bool) -> Findings:
        pacing, unbounded = self.pacing, self.portfolio.prover.unbounded
        return self.claims.findings(hurried, pacing.searched, pacing.is_confirmed, unbounded)

    def close(self) -> None:
        self.portfolio.close()

    def state(self) -> State:
        parts = {name: part.state() for name, part in self._parts.items()}
        return parts | {"work": self.meter.work, "stage": asdict(self.stage)}

    def restore(self, state: State) -> None:
        for name, part in self._parts.items():
            part.restore(state[name])
        self.meter.work, self.stage = state["work"], _Stage(**state["stage"])

    @property
    def _parts(self) -> dict[str, Pool | LocalSearch | Portfolio | Ledger | Pacing]:
        return {
            "pool": self.pool,
            "local": self.local,
            "portfolio": self.portfolio,
            "ledger": self.claims.ledger,
            "pacing": self.pacing,
        }
