"""Which heuristics suit the problem, and whose turn it is."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.schedule import Schedule
from cpso.engine.core.work import Meter
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.heuristics.branch_and_bound import BranchAndBound
from cpso.engine.heuristics.direct import DirectSolve
from cpso.engine.heuristics.diving import Diving
from cpso.engine.heuristics.enumeration import Enumeration
from cpso.engine.heuristics.hopping import BasinHopping
from cpso.engine.heuristics.multistart import FirstDescent, Multistart
from cpso.engine.heuristics.mutation import Mutation
from cpso.engine.heuristics.neighbours import DiscreteHopping, DiscreteWalk
from cpso.engine.heuristics.pump import FeasibilityPump
from cpso.engine.heuristics.repair import Repair
from cpso.engine.heuristics.scans import CoordinateScan, GradientSweep
from cpso.engine.heuristics.subproblems import SubproblemSearch
from cpso.engine.heuristics.swarm import SwarmSearch
from cpso.engine.heuristics.tree_dives import TreeDive
from cpso.engine.heuristics.variable_projection import VariableProjection
from cpso.engine.heuristics.vertices import VertexSearch
from cpso.engine.local.search import LocalSearch
from cpso.schema.problem import PAPER_SETTINGS

Kind = TypeVar("Kind", bound=Heuristic)
StandIns = Mapping[type[Heuristic], type[Heuristic]]

_SWARM_SETTINGS = (PAPER_SETTINGS.keys() | {"neighborhood"}) - {"generations"}
_IF_BATCHES_FALL_SHORT = 0.25  # they cannot meet an equality that no variable solves
# For those that do not know which variables are discrete. On a large model they wait longer.
_IF_BLIND, _BLIND_DELAY = 0.4, {False: 2, True: 10}
_IF_ALL_DISCRETE = 4.0


@dataclass(frozen=True)
class Seat:
    share: float
    """Of the work, relative to the others."""
    delay: float = 0.0
    """The work that the others do before its first turn, in local solves."""
    samples: bool = False
    is_blind: bool = True


_SEATS: dict[type[Heuristic], Seat] = {
    Multistart: Seat(1.0),
    CoordinateScan: Seat(0.5, 1, samples=True),
    SwarmSearch: Seat(1.5, 2, samples=True),
    BasinHopping: Seat(1.0, 2),
    Repair: Seat(0.5, 3),
    Mutation: Seat(10.0, 20, is_blind=False),
    GradientSweep: Seat(1.0),
    VertexSearch: Seat(2.0),
    VariableProjection: Seat(20.0, is_blind=False),
    TreeDive: Seat(12.0, is_blind=False),
    FeasibilityPump: Seat(0.6, is_blind=False),
    DiscreteWalk: Seat(0.5, samples=True, is_blind=False),
    DiscreteHopping: Seat(4.0, 1, is_blind=False),
    Diving: Seat(0.6, is_blind=False),
    SubproblemSearch: Seat(20.0, 3, is_blind=False),
}


class Portfolio:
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
        self._all: dict[str, Heuristic] = {}

        def make(kind: type[Kind]) -> Kind:
            heuristic = stand_ins.get(kind, kind)(problem, pool, local, meter, rng)
            assert isinstance(heuristic, kind), "a stand-in is a subclass"
            self._all[kind.__name__] = heuristic
            return heuristic

        self.enumeration, self.direct = make(Enumeration), make(DirectSolve)
        self.prover, self.vertices = make(BranchAndBound), make(VertexSearch)
        self._swarm, self._repair = make(SwarmSearch), make(Repair)
        self._first_descent, self.projection = make(FirstDescent), make(VariableProjection)
        for kind in _SEATS:
            if kind.__name__ not in self._all:
                make(kind)
        self._seats = {kind.__name__: seat for kind, seat in _SEATS.items()}
        self._schedule: Schedule[str] | None = None
        self._swarm_wanted = any(getattr(problem.settings, k) is not None for k in _SWARM_SETTINGS)

    @property
    def owes_a_flight(self) -> bool:
        """A setting of the swarm was given, and so it must fly."""
        return self._swarm_wanted and not self._swarm.flights

    @cached_property
    def _shares(self) -> dict[str, float]:
        problem, local, shares = self._problem, self._local, {}
        falls_short = local.is_dear or problem.completion().equalities_left
        for name, seat in self._seats.items():
            shares[name] = seat.share * (
                _IF_BATCHES_FALL_SHORT if seat.samples and falls_short else 1
            )
            if problem.domain.has_discrete and seat.is_blind:
                shares[name] *= _IF_BLIND ** (1 + problem.is_large)
        if not local.has_continuous:
            shares[DiscreteWalk.__name__] = _IF_ALL_DISCRETE * _SEATS[DiscreteWalk].share
        return shares

    def opening(self) -> Heuristic:
        """The one that the problem's structure calls for."""
        problem = self._problem
        if self.enumeration.applies():
            return self.enumeration
        if self.direct.applies():
            return self.direct
        if problem.structure.implied is None and self._repair.applies():
            return self._repair
        if np.isnan(problem.start).all() and self.projection.applies():
            return self.projection
        return self.vertices if self.vertices.suffices else self._first_descent

    def next(self) -> Heuristic:
        if self._schedule is None:
            solve = min(self._local.costs.values())
            blind = _BLIND_DELAY[self._problem.is_large] * self._problem.domain.has_discrete
            self._schedule = Schedule(
                {n: (s.delay + blind * s.is_blind) * solve for n, s in self._seats.items()}
            )
        if self.owes_a_flight:
            return self._swarm
        if self._pool.best.feasible and self.vertices.suffices:
            return self.vertices
        charged = self._schedule.charged
        waiting = sorted(charged, key=charged.__getitem__)
        name = next(name for name in waiting if self._all[name].applies())
        # One that does not apply yet must not save up turns for when it does.
        charged.update(dict.fromkeys(waiting[: waiting.index(name)], charged[name]))
        return self._all[name]

    def record(self, heuristic: Heuristic, work: float, gained: bool) -> None:
        name = next(name for name, known in self._all.items() if known is heuristic)
        if self._schedule and name in self._seats:
            self._schedule.record(name, work, gained, self._shares[name])

    def close(self) -> None:
        for heuristic in self._all.values():
            heuristic.close()

    def state(self) -> State:
        heuristics = {name: heuristic.state() for name, heuristic in self._all.items()}
        return {"schedule": self._schedule and vars(self._schedule), "heuristics": heuristics}

    def restore(self, state: State) -> None:
        self._schedule = state["schedule"] and Schedule(**state["schedule"])
        for name, fields in state["heuristics"].items():
            self._all[name].restore(fields)
