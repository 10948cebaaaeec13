"""Keeps the best bound from each method, for as long as no point contradicts it."""

import math

from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Certificate
from cpso.engine.core.incumbent import Incumbent
from cpso.engine.core.pool import Pool
from cpso.engine.core.verdict import is_contradicted, surest


class Ledger:
    """The certificates of a run, and whether one of them proves its best point."""

    def __init__(self, pool: Pool, incumbent: Incumbent) -> None:
        self._pool, self._incumbent = pool, incumbent
        self.certificates: list[Certificate] = []
        self.is_contradicted = False
        """A point has passed a solver's bound, so no solver is believed on this problem again."""

    def enter(self, certificate: Certificate | None) -> None:
        """Also drops every bound that the best point has passed."""
        if certificate and certificate.bound > -math.inf:
            kind = certificate.method, certificate.is_tentative
            same = [c for c in self.certificates if (c.method, c.is_tentative) == kind]
            best = max([*same, certificate], key=lambda c: c.bound)
            self.certificates = [*(c for c in self.certificates if c not in same), best]
        objective = self._incumbent.objective
        if self._incumbent.feasible and self.best.bound > objective:
            gap = self._pool.absolute_gap
            wrong = [c for c in self.certificates if is_contradicted(c, objective, gap)]
            self.is_contradicted |= any(c.is_tentative for c in wrong)
            self.certificates = [c for c in self.certificates if c not in wrong]
        if self.is_contradicted:
            self.certificates = [c for c in self.certificates if not c.is_tentative]

    @property
    def best(self) -> Certificate:
        return max(self.certificates, key=lambda c: c.bound, default=Certificate(-math.inf, ""))

    @property
    def bound(self) -> float:
        """Finite, or else minus infinity."""
        bound = self.best.bound
        if self._incumbent.feasible:
            return min(bound, self._incumbent.objective)
        return bound if bound < math.inf else -math.inf

    @property
    def proof(self) -> Certificate | None:
        if not (self._incumbent.feasible and self.certificates):
            return None
        return surest(self.certificates, self._incumbent.objective - self._pool.allowed_gap)

    def state(self) -> State:
        entries = [vars(entry) for entry in self.certificates]
        return {"certificates": entries, "is_contradicted": self.is_contradicted}

    def restore(self, state: State) -> None:
        self.is_contradicted = state["is_contradicted"]
        for entry in state["certificates"]:
            self.enter(Certificate(**entry))
