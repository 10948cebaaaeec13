"""The paper's swarm as an explorer: flights of growing length, each ending in local solves."""

from dataclasses import asdict
from functools import cached_property

import numpy as np

from cpso.analysis.box import Box
from cpso.engine.core import sampling, work
from cpso.engine.core.checkpoint import State
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.swarm.particles import Flight, Scores, Swarm, kept_inside
from cpso.model.arrays import Floats

# Gentler pulls and less inertia than the paper's, so that a short flight contracts.
_FLIGHT = {
    "neighborhood": "dynamic",
    "c1": 1.5,
    "c2": 1.5,
    "inertia": (0.8, 0.4),
    "max_velocity": 0.3,
}
_FIRST_LENGTH, _LONGEST = 15, 2000  # generations; each flight is twice as long as the last
_FLIGHTS_IN_A_LIMIT = 3  # at least, where the generations are limited
_FIRST_POPULATION, _GROWTH, _POPULATIONS = 30, 8, (4, 100)
_MOST_CELLS = 2_000_000
_STEP_WORK = 3 * work.MILLISECOND
_COLLAPSED, _CHECK_EVERY = 1e-4, 10  # a flight ends when the swarm spans this share of the box
_REFINED, _DISTINCT, _STRIDE = 3, 0.1, 0.05
_ELITE = 5  # one in so many
_TIGHTENING = 6  # the power by which the band around an equality closes over a flight
_FLYING_EVERY = (2, 12)  # generations, in even and in odd flights; the others are differential
_GREEDY_EVERY = 4  # flights
_WEIGHTS = (0.3, 0.9)
_REDRAWN = 0.15  # the chance that a particle whose crossover failed gets another rate


class SwarmSearch(Heuristic):
    saved = ("flights", "age", "slack", "mixing")
    flights = age = 0
    slack: Floats = np.zeros(0)
    mixing: Floats = np.zeros(0)
    flying: tuple[Swarm, Box] | None = None

    @cached_property
    def _flight(self) -> Flight:
        return Flight.of(self.problem.settings, **_FLIGHT)

    @property
    def length(self) -> int:
        length, limit = (
            min(_FIRST_LENGTH * 2**self.flights, _LONGEST),
            self.problem.settings.generations,
        )
        return length if limit is None else max(min(length, limit // _FLIGHTS_IN_A_LIMIT), 1)

    @property
    def population(self) -> int:
        wanted = min(
            _FIRST_POPULATION + _GROWTH * self.flights, _MOST_CELLS // self.problem.batches.width
        )
        return self.problem.settings.population or int(np.clip(wanted, *_POPULATIONS))

    def step(self) -> None:
        until = self.meter.work + _STEP_WORK
        while self.meter.work < until:
            swarm, box = self._generation()
            extent = np.ptp(swarm.p, axis=0) if self.age % _CHECK_EVERY == 0 else box.width
            if self.age >= self.length or (extent <= _COLLAPSED * box.width).all():
                self.flying, self.flights = None, self.flights + 1
                for x in _distinct_best(swarm, box)[: 1 if self.local.is_costly else _REFINED]:
                    self.local.descend(x, independent=True, stride=_STRIDE)
                return

    def _generation(self) -> tuple[Swarm, Box]:
        problem, rng = self.problem, self.rng
        if self.flying is None:
            self.age, box = 0, self.pool.region(rng) if self.flights else self.pool.box
            x = sampling.uniform(box, problem.domain, self.population, rng)
            self.flying = Swarm.at(x, np.zeros_like(x), problem.program.row_count), box
            self.mixing = rng.random(len(x))
        swarm, box = self.flying
        tried = self.propose(swarm, box) if self.age else swarm.x
        points, values = self.pool.evaluate(tried)
        excess = problem.program.excess(values)
        if not self.age:
            # An equality that no variable solves is first met loosely, and then ever more closely.
            typical = np.nan_to_num(np.sort(excess, axis=0)[len(excess) // _ELITE], posinf=0)
            self.slack = (
                typical * problem.program.equality * bool(problem.completion().equalities_left)
            )
        allowance = (
            problem.survey.rounding + self.slack * (1 - self.age / self.length) ** _TIGHTENING
        )
        scores = Scores.of(values, excess, allowance)
        better = swarm.remember(np.where(problem.domain.discrete, tried, points), scores, rng)
        if self._crosses:
            redrawn = ~better & (rng.random(better.size) < _REDRAWN)
            self.mixing = np.where(redrawn, rng.random(better.size), self.mixing)
            swarm.x = np.where(better[:, None], swarm.p, swarm.x)
        self.age += 1
        self.meter.work += work.swarm_generation(points.size + values.size)
        self.meter.end_generation(points if problem.keeps_variables else None)
        return swarm, box

    @property
    def _crosses(self) -> bool:
        """Whether this generation mixes personal bests, in place of flying."""
        return self.age % _FLYING_EVERY[self.flights % 2] != 0

    def propose(self, swarm: Swarm, box: Box) -> Floats:
        rng = self.rng
        if not self._crosses:
            swarm.fly(self._flight, self.age / self.length, box, rng)
            return swarm.x
        # Differential evolution follows the shape of the personal bests, as flying cannot.
        p, size = swarm.p, len(swarm.p)
        first, second, third = rng.integers(size, size=(3, size))
        weight = rng.uniform(*_WEIGHTS, (size, 1))
        base = p[third]
        if self.flights % _GREEDY_EVERY == 1:
            base = p + weight * (p[swarm.order[third // _ELITE]] - p)
        mutant = base + weight * (p[first] - p[second])
        taken = rng.random(p.shape) < self.mixing[:, None]
        taken[np.arange(size), rng.integers(p.shape[1], size=size)] = True
        return kept_inside(np.where(taken, mutant, p), p, box)

    def state(self) -> State:
        return super().state() | {
            "flying": self.flying and [vars(self.flying[0]), asdict(self.flying[1])]
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.flying = state["flying"] and (Swarm(**state["flying"][0]), Box(**state["flying"][1]))


def _distinct_best(swarm: Swarm, box: Box) -> list[Floats]:
    chosen: list[Floats] = []
    for point in swarm.p[swarm.order]:
        if all((np.abs(point - other) > _DISTINCT * box.width).any() for other in chosen):
            chosen.append(point)
            if len(chosen) == _REFINED:
                break
    return chosen
