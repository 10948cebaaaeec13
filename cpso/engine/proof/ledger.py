"""The best bound that no point contradicts, and whether it proves the best point."""

import math

import numpy as np

from cpso.analysis.structure import Structure
from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Certificate, gap_scale, relative_gap
from cpso.engine.core.incumbent import Incumbent
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.local.examiner import Examiner
from cpso.model.arrays import Floats

_CONTRADICTION = 2e-5  # of the objective; a point nearer to the bound differs only by tolerances
_IDLE = 1e-7  # a multiplier whose row's usual size is worth less than this share of the objective's


class Ledger:
    def __init__(
        self, problem: SearchProblem, pool: Pool, examiner: Examiner, incumbent: Incumbent
    ) -> None:
        self._problem, self._pool, self._examiner, self._incumbent = (
            problem,
            pool,
            examiner,
            incumbent,
        )
        self._certificates: dict[str, Certificate] = {}
        self.discredited: list[str] = []
        """Methods that a point has shown to be wrong on this problem."""
        self._examined = math.inf
        self.enter(Certificate(problem.structure.objective_bound, "intervals"))

    def enter(self, certificate: Certificate | None) -> None:
        """Also drops every bound that the best point has passed."""
        if certificate and certificate.method not in self.discredited:
            known = self._certificates.get(certificate.method)
            if known is None or certificate.bound > known.bound:
                self._certificates[certificate.method] = certificate
        best = self._incumbent
        if best.feasible and self.best.bound > best.objective:
            room = _CONTRADICTION * gap_scale(best.objective, self._pool.resolution)
            for method, entry in list(self._certificates.items()):
                if entry.bound > best.objective + room:
                    del self._certificates[method]
                    self.discredited.append(method)

    @property
    def best(self) -> Certificate:
        entries = self._certificates.values()
        return max(entries, key=lambda entry: entry.bound, default=Certificate(-math.inf, ""))

    @property
    def bound(self) -> float:
        """Finite, or else minus infinity."""
        bound = self.best.bound
        if self._incumbent.feasible:
            return min(bound, self._incumbent.objective)
        return bound if bound < math.inf else -math.inf

    def gap(self, bound: float) -> float:
        if not self._incumbent.feasible or bound == -math.inf:
            return math.inf
        return relative_gap(self._incumbent.objective, bound, self._pool.resolution)

    @property
    def proof(self) -> Certificate | None:
        """The surest certificate that closes the gap."""
        closing = [c for c in self._certificates.values() if self.gap(c.bound) <= self._problem.gap]
        return min(closing, key=lambda entry: entry.is_tentative, default=None)

    def try_convexity(self) -> None:
        """Where the Lagrangian is convex, its tangent at a KKT point lies below every objective."""
        problem, best = self._problem, self._pool.best
        if problem.domain.has_discrete or not (best.feasible and problem.has_derivatives):
            return
        if not best.objective < self._examined - self._pool.archive.margin(best.objective):
            return
        if not self._is_promising():
            return
        self._examined = best.objective
        self.use_examination()

    def use_examination(self) -> None:
        source = self._problem.chain.source
        # The examination holds a jumping function on one piece, and says nothing of the others.
        is_whole = not (source.program.domain.has_discrete or source.program.jump_count)
        found = self._examiner.examination() if is_whole else None
        count = source.program.row_count
        if found and found.is_stationary and _has_convex_lagrangian(source, found.duals[:count]):
            self.enter(Certificate(self._incumbent.objective - found.shortfall, "convexity"))

    def _is_promising(self) -> bool:
        problem, structure = self._problem, self._problem.structure
        if self._pool.duals is None:
            return bool(structure.is_convex.all())
        duals = self._pool.duals[1]
        in_use = np.abs(duals) * problem.spread[1:] > _IDLE * problem.spread[0]
        return _has_convex_lagrangian(structure, duals * in_use)

    def state(self) -> State:
        entries = [vars(entry) for entry in self._certificates.values()]
        return {"certificates": entries, "discredited": self.discredited}

    def restore(self, state: State) -> None:
        self._certificates = {
            entry["method"]: Certificate(**entry) for entry in state["certificates"]
        }
        self.discredited = state["discredited"]


def _has_convex_lagrangian(structure: Structure, duals: Floats) -> bool:
    (convex, concave), weights = structure.curvature, np.append(1.0, duals)
    return bool(convex[weights > 0].all() and concave[weights < 0].all())
