"""Chooses, from a problem's structure, the methods to run and their shares of the time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from cpso.engine import stall
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.work import Meter
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.heuristics.hopping import BasinHopping
from cpso.engine.heuristics.multistart import FirstDescent, Multistart, PlainCall
from cpso.engine.heuristics.mutation import Mutation
from cpso.engine.heuristics.neighbours import DiscreteHopping, DiscreteWalk
from cpso.engine.heuristics.orders import OrderSearch
from cpso.engine.heuristics.pump import FeasibilityPump, OuterApproximation
from cpso.engine.heuristics.repair import Repair
from cpso.engine.heuristics.scans import CoordinateScan, GradientSweep
from cpso.engine.heuristics.subproblems import SubproblemSearch
from cpso.engine.heuristics.swarm import SwarmSearch
from cpso.engine.heuristics.tree_dives import TreeDive
from cpso.engine.heuristics.variable_projection import VariableProjection
from cpso.engine.heuristics.vertices import VertexSearch
from cpso.engine.local.search import LocalSearch
from cpso.engine.provers.base import Prover
from cpso.engine.provers.enumeration import Enumeration
from cpso.engine.provers.highs import DirectSolve
from cpso.engine.provers.least_squares import LinearLeastSquares
from cpso.engine.provers.scip import BranchAndBound
from cpso.engine.provers.trees import IntervalBranching, LinearBranching
from cpso.schema.problem import PAPER_SETTINGS

Kind = TypeVar("Kind", bound=Heuristic)
StandIns = Mapping[type[Heuristic], type[Heuristic]]

_SWARM_SETTINGS = (PAPER_SETTINGS.keys() | {"neighborhood"}) - {"generations"}
_IF_BATCHES_FALL_SHORT = 0.25  # samples cannot meet an equality that no variable solves
# On a discrete problem, a heuristic that treats it as continuous has a smaller share and starts
# later, and more so if the problem is large.
_IF_CONTINUOUS, _CONTINUOUS_DELAY = 0.4, {False: 2, True: 10}
_IF_ALL_DISCRETE = 4.0
_LARGE_LOOKUP = 64  # entries


@dataclass(frozen=True)
class TimeShare:
    """A heuristic's part of the work."""

    share: float
    """Relative to the others."""
    delay: float = 0.0
    """The work that the others do before its first turn, in local solves."""
    samples: bool = False
    is_continuous: bool = True
    """It does not know which variables are discrete."""


_HEURISTICS: dict[type[Heuristic], TimeShare] = {
    PlainCall: TimeShare(1.0),
    FirstDescent: TimeShare(1.0),
    Multistart: TimeShare(1.0),
    CoordinateScan: TimeShare(0.5, 1, samples=True),
    SwarmSearch: TimeShare(1.5, 2, samples=True),
    BasinHopping: TimeShare(1.0, 2),
    Repair: TimeShare(0.5, 3),
    Mutation: TimeShare(10.0, 20, is_continuous=False),
    GradientSweep: TimeShare(1.0),
    VertexSearch: TimeShare(2.0),
    VariableProjection: TimeShare(20.0, is_continuous=False),
    TreeDive: TimeShare(12.0, is_continuous=False),
    OrderSearch: TimeShare(40.0, is_continuous=False),
    OuterApproximation: TimeShare(4.0, is_continuous=False),
    FeasibilityPump: TimeShare(0.6, is_continuous=False),
    DiscreteWalk: TimeShare(0.5, samples=True, is_continuous=False),
    DiscreteHopping: TimeShare(4.0, 1, is_continuous=False),
    SubproblemSearch: TimeShare(20.0, 3, is_continuous=False),
}
# On a large mixed-integer problem these take the place of the entries above.
_IF_LARGE = {
    TreeDive: TimeShare(30.0, is_continuous=False),
    SubproblemSearch: TimeShare(70.0, is_continuous=False),
    DiscreteWalk: TimeShare(0.5, 8, samples=True, is_continuous=False),
}
# If it is mostly nonconvex too, SCIP's linear relaxations are slow and weak.
_IF_MOSTLY_NONCONVEX = _IF_LARGE | {
    TreeDive: TimeShare(3.0, 2, is_continuous=False),
    SubproblemSearch: TimeShare(2.0, 3, is_continuous=False),
    FeasibilityPump: TimeShare(4.0, is_continuous=False),
    Multistart: TimeShare(2.0, 1, is_continuous=False),
}
# In the order in which they may open a run.
_PROVERS: tuple[type[Prover], ...] = (
    Enumeration,
    LinearLeastSquares,
    LinearBranching,
    DirectSolve,
    BranchAndBound,
    IntervalBranching,
)


class Plan:
    """The only part of the engine that knows the methods by name."""

    def __init__(
        self,
        problem: SearchProblem,
        pool: Pool,
        local: LocalSearch,
        meter: Meter,
        rng: np.random.Generator,
        stand_ins: StandIns,
    ) -> None:
        self._problem, self._local, self._pool = problem, local, pool
        kinds: list[type[Heuristic]] = [*_PROVERS, *_HEURISTICS]
        self.methods: dict[str, Heuristic] = {
            kind.__name__: stand_ins.get(kind, kind)(problem, pool, local, meter, rng)
            for kind in kinds
        }
        self.provers = {kind.__name__: self._the(kind) for kind in _PROVERS}
        self._swarm_wanted = any(getattr(problem.settings, k) is not None for k in _SWARM_SETTINGS)

    def _the(self, kind: type[Kind]) -> Kind:
        method = self.methods[kind.__name__]
        assert isinstance(method, kind), "a stand-in is a subclass"
        return method

    def first_search(self) -> str:
        """The heuristic that starts the search, once no prover wants to open."""
        if self._problem.structure.implied is None and self._the(Repair).applies():
            return Repair.__name__
        if self._the(OrderSearch).applies():
            return OrderSearch.__name__
        if np.isnan(self._problem.start).all() and self._the(VariableProjection).applies():
            return VariableProjection.__name__
        if self._the(VertexSearch).suffices:
            return VertexSearch.__name__
        is_plain = self._local.is_costly and self._the(PlainCall).applies()
        return (PlainCall if is_plain else FirstDescent).__name__

    def required(self) -> str | None:
        """A heuristic that must run before the search ends: the swarm, if it has settings."""
        is_owed = self._swarm_wanted and not self._the(SwarmSearch).flights
        return SwarmSearch.__name__ if is_owed else None

    def sufficient(self) -> str | None:
        """A heuristic that needs neither the others nor a final local solve."""
        if self._the(OrderSearch).suffices:
            return OrderSearch.__name__
        return VertexSearch.__name__ if self._the(VertexSearch).suffices else None

    @cached_property
    def _entries(self) -> dict[type[Heuristic], TimeShare]:
        traits = self._problem.traits
        if not (traits.is_large and self._problem.domain.has_discrete and traits.has_derivatives):
            return _HEURISTICS
        return _HEURISTICS | (_IF_MOSTLY_NONCONVEX if traits.is_mostly_nonconvex else _IF_LARGE)

    @cached_property
    def shares(self) -> dict[str, float]:
        problem, local, shares = self._problem, self._local, {}
        falls_short = local.is_costly or problem.completion().equalities_left
        for kind, entry in self._entries.items():
            share = entry.share * (_IF_BATCHES_FALL_SHORT if entry.samples and falls_short else 1)
            if problem.domain.has_discrete and entry.is_continuous:
                share *= _IF_CONTINUOUS ** (1 + problem.traits.is_large)
            shares[kind.__name__] = share
        if not local.has_continuous:
            shares[DiscreteWalk.__name__] = _IF_ALL_DISCRETE * _HEURISTICS[DiscreteWalk].share
        return shares

    def delays(self) -> dict[str, float]:
        solve, problem = min(self._local.costs.values()), self._problem
        extra = _CONTINUOUS_DELAY[problem.traits.is_large] * problem.domain.has_discrete
        return {
            kind.__name__: (entry.delay + extra * entry.is_continuous) * solve
            for kind, entry in self._entries.items()
        }

    @property
    def stall_limit(self) -> stall.StallLimit:
        problem = self._problem
        if self._the(VertexSearch).suffices:
            return stall.ON_VERTICES
        if self._the(OrderSearch).suffices and self._pool.best.feasible:
            return stall.for_an_order(problem.domain.size)
        if problem.traits.is_a_fit:
            return stall.for_a_fit(self._the(VariableProjection).dimensions)
        is_hard = problem.domain.has_discrete or not self._pool.best.feasible
        return stall.LONG if is_hard and problem.traits.is_large else stall.USUAL

    @property
    def uses_provers(self) -> bool:
        """Where no proof is wanted, a prover's tree is still a way to search a discrete model."""
        problem, prove = self._problem, self._problem.settings.prove
        if self._the(OrderSearch).suffices and self._pool.best.feasible and not prove:
            # A tree is no better a search here, and its bound says nothing through large lookups.
            tables = (node.operation.table for node in problem.program.corners if node.operation)
            has_lookups = any(table and table[0].size > _LARGE_LOOKUP for table in tables)
            return prove is None and (self._the(Enumeration).applies() or not has_lookups)
        if prove or problem.traits.is_combinatorial:
            return True
        is_futile = self.sufficient() or (problem.traits.is_a_fit and problem.box.is_open)
        return prove is None and not is_futile
