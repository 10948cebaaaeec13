"""The method `auto`: presolve, an opening, then search and proof in turns until one is enough."""

from dataclasses import asdict, dataclass, replace
from types import MappingProxyType

import numpy as np

from cpso.engine import stall
from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Findings
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.run import Run
from cpso.engine.core.work import Meter
from cpso.engine.local.search import LocalSearch
from cpso.engine.pacing import Pacing
from cpso.engine.plan import Plan, StandIns
from cpso.engine.portfolio import Portfolio
from cpso.engine.proof import obstacles
from cpso.engine.proof.claims import Claims
from cpso.engine.proof.ledger import Ledger
from cpso.schema.result import StopReason

_MOST_POLISHES = 3


@dataclass
class _Stage:
    """How far the run has come."""

    is_open: bool = False
    """The opening is over, and the search has begun."""
    polishes: int = 0


class AutoSearch:
    """Runs a plan, and decides when the run is over."""

    def __init__(self, run: Run, stand_ins: StandIns = MappingProxyType({})) -> None:
        self.run, self.meter = run, Meter(run)
        self.problem = problem = SearchProblem(run)
        self.pool = pool = Pool(problem, run, self.meter)
        self.local = local = LocalSearch(problem, pool, self.meter, run.rng)
        self.plan = Plan(problem, pool, local, self.meter, run.rng, stand_ins)
        self.portfolio = Portfolio(self.plan, pool)
        self.claims = Claims(problem, pool, local, self.meter, run)
        self.pacing, self.stage = Pacing(problem, pool, list(self.plan.provers.values())), _Stage()
        run.evaluations += len(problem.survey.points)

    def step(self) -> StopReason | None:
        was_open, began = self.stage.is_open, self.meter.work
        name = self._next() if was_open else self._opening()
        self.claims.ledger.enter(self.plan.methods[name].step())
        spent, prover = self.meter.work - began, self.plan.provers.get(name)
        if was_open:
            self.pacing.record(spent, prover)
        self.stage.is_open |= prover is None

        gained = self.pacing.notice(self._stall_limit)
        self.portfolio.record(name, spent, gained)
        unboundedness = self.claims.unboundedness
        if gained and unboundedness.is_shown():
            return "unbounded"
        self.claims.update()
        is_unfinished = prover is not None and not self.stage.is_open and prover.opens()
        if self.run.settings.target is not None or self.plan.required() or is_unfinished:
            return None
        if not (self._is_done() if self.run.incumbent.feasible else self._gives_up()):
            return None
        # The last steps towards a pole may have been too small a gain to be looked at.
        is_unbounded = unboundedness.is_beside_a_pole() and unboundedness.is_shown()
        return "unbounded" if is_unbounded else "converged"

    def _opening(self) -> str:
        problem = self.problem
        if not self.run.generation:
            if (given := ~np.isnan(problem.start)).any():
                self.pool.offer(np.where(given, problem.start, self.pool.best.x))
            self.meter.end_generation(problem.survey.points if problem.keeps_variables else None)
        return self.portfolio.opening() or self.plan.first_search()

    def _next(self) -> str:
        """The method for this step. A prover that has a process of its own works beside it."""
        name = self._choice()
        if self._prover:
            self.portfolio.keep_provers_busy()
        return name

    def _choice(self) -> str:
        pacing = self.pacing
        if (name := self._prover) and not self.plan.required():
            if self._is_stalled and pacing.is_proving_worthwhile:
                return name
            # The search that has to confirm a proof is made while that proof is being sought.
            prover = self.plan.provers[name]
            is_owed = self.pool.best.feasible and not pacing.is_confirmed
            if pacing.is_provers_turn and not (is_owed and prover.begin()):
                return name
        return self.portfolio.heuristic()

    @property
    def _stall_limit(self) -> stall.StallLimit:
        return self.plan.stall_limit if self.stage.is_open else stall.USUAL

    @property
    def _is_stalled(self) -> bool:
        """Further search is not worth its work. A convex problem has no other optimum."""
        if self.claims.examiner.is_at_a_convex_optimum:
            return True
        return self.stage.is_open and self.pacing.is_stalled(self._stall_limit)

    @property
    def _prover(self) -> str | None:
        """The one whose turn is next, if a proof is still sought."""
        is_sought = not self.claims.ledger.proof and self.plan.uses_provers
        return self.portfolio.prover() if is_sought else None

    @property
    def _has_had_enough(self) -> bool:
        return self._is_stalled and not (self._prover and self.pacing.is_proving_worthwhile)

    def _gives_up(self) -> bool:
        """While no point is feasible."""
        if self.claims.is_refuted(self._is_stalled, self.pacing.proved):
            return True
        if self._has_had_enough:
            self.claims.elastic.seek()
        return self._has_had_enough

    def _is_done(self) -> bool:
        claims, proof = self.claims, self.claims.ledger.proof
        if proof and (self.pacing.is_confirmed or not proof.is_tentative):
            self._polish(thoroughly=False)
            return claims.ledger.proof is not None
        if not self._has_had_enough or self._polish(thoroughly=True):
            return False
        if claims.proves and not proof:
            claims.try_convexity()
        return True

    def _polish(self, thoroughly: bool) -> bool:
        """Whether a solver gains notably on a best point that fails the test of optimality."""
        if self.stage.polishes >= _MOST_POLISHES or self._stall_limit is stall.ON_VERTICES:
            return False
        found = self.claims.examiner.examination() if self.local.has_continuous else None
        if found is None:
            return False
        x = self.pool.best.x
        if found.lead is not None:
            x = self.problem.chain.reduce_point(found.lead[: self.run.incumbent.x.size])
        if found.is_minimal and found.lead is not None:
            self.pool.offer(x)
        if found.is_minimal if thoroughly else found.is_stationary:
            return False
        self.stage.polishes += 1
        self.local.polish(x, by_every_solver=thoroughly)
        self.claims.ledger.enter(None)
        return self.pacing.notice(self._stall_limit)

    def findings(self, hurried: bool) -> Findings:
        found = self.claims.findings(hurried, self.pacing.searched)
        known = (prover.obstacle for prover in self.plan.provers.values())
        is_contradicted = self.claims.ledger.is_contradicted
        return replace(found, obstacle=obstacles.chief(self.problem, known, is_contradicted))

    def close(self) -> None:
        for method in self.plan.methods.values():
            method.close()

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


def from_version_2(state: State) -> State:
    """A search as the second checkpoint format has it. Its bounds may be false, so they go."""
    dropped = ("Enumeration", "DirectSolve", "BranchAndBound", "Diving")

    def kept(by_method: State) -> State:
        return {name: entry for name, entry in by_method.items() if name not in dropped}

    schedule = state["portfolio"]["schedule"]
    return state | {
        "ledger": {"certificates": [], "is_contradicted": False},
        "portfolio": {
            "schedule": schedule and {key: kept(entry) for key, entry in schedule.items()},
            "heuristics": kept(state["portfolio"]["heuristics"]),
        },
        "pacing": {"stall": state["pacing"]["patience"], "searched": state["pacing"]["searched"]},
        "stage": {
            "is_open": state["stage"]["is_open"] and not state["stage"]["is_exhausted"],
            "polishes": state["stage"]["polishes"],
        },
    }
