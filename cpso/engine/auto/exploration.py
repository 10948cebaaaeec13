"""The paper's swarm as an explorer: flights of growing length, each ending in refinements."""

from dataclasses import asdict

import numpy as np

from cpso.analysis.box import Box
from cpso.engine.auto.workspace import Workspace
from cpso.engine.checkpoint import State
from cpso.engine.swarm import Flight, Scores, Swarm, kept_inside
from cpso.model.arrays import Floats

_FIRST_LENGTH = 15
_LONGEST = 2000
_STEP_WORK = 3000
_MOST_CELLS = 2_000_000
_REFINED = 3


class Explorer:
    def __init__(self, space: Workspace) -> None:
        self.space = space
        # Gentler pulls and less inertia than the paper's, so that a short flight contracts.
        self.flight = Flight.of(
            space.run.settings,
            neighborhood="dynamic",
            c1=1.5,
            c2=1.5,
            inertia=(0.8, 0.4),
            max_velocity=0.3,
        )
        self.flights = 0
        self.age = 0
        self.box = space.sampler.box
        self.swarm: Swarm | None = None
        self.slack: Floats = np.zeros(0)
        self.mixing: Floats = np.zeros(0)

    @property
    def length(self) -> int:
        length = min(_FIRST_LENGTH * 2**self.flights, _LONGEST)
        limit = self.space.run.settings.generations
        return length if limit is None else max(min(length, limit // 3), 1)

    @property
    def population(self) -> int:
        space = self.space
        affordable = _MOST_CELLS // (space.domain.size + space.program.row_count)
        return space.run.settings.population or max(min(30 + 8 * self.flights, 100, affordable), 4)

    def step(self) -> list[Floats]:
        """Fly a little further. Gives the points to refine when a flight ends."""
        space = self.space
        until = space.meter.work + _STEP_WORK
        while space.meter.work < until:
            swarm = self.generation()
            extent = np.ptp(swarm.p, axis=0) if self.age % 10 == 0 else self.box.width
            if self.age >= self.length or (extent <= 1e-4 * self.box.width).all():
                self.swarm, self.flights = None, self.flights + 1
                return self.distinct_best(swarm)
        return []

    def generation(self) -> Swarm:
        space, rng, swarm = self.space, self.space.rng, self.swarm
        if swarm is None:
            self.age, self.box = 0, space.sampler.region() if self.flights else space.sampler.box
            x = space.sampler.uniform(self.population, self.box)
            swarm = self.swarm = Swarm.at(x, np.zeros_like(x), space.program.row_count)
            self.mixing = rng.random(len(x))
        tried = self.propose(swarm) if self.age else swarm.x
        points, values = space.evaluate(tried)
        excess = space.program.excess(values)
        if not self.age:
            # An equality that no variable solves is first met loosely, and then ever more closely.
            typical = np.nan_to_num(np.sort(excess, axis=0)[len(excess) // 5], posinf=0)
            self.slack = typical * space.program.equality * bool(space.complete.equalities_left)
        allowance = space.rounding + self.slack * (1 - self.age / self.length) ** 6
        scores = Scores.of(values, excess, allowance)
        better = swarm.remember(np.where(space.domain.discrete, tried, points), scores, rng)
        if self.crossed:
            redrawn = ~better & (rng.random(better.size) < 0.15)
            self.mixing = np.where(redrawn, rng.random(better.size), self.mixing)
            swarm.x = np.where(better[:, None], swarm.p, swarm.x)
        self.age += 1
        space.meter.work += 110 + 0.025 * (points.size + values.size)
        space.end_generation(points)
        return swarm

    @property
    def crossed(self) -> bool:
        """Whether this generation mixes personal bests, in place of flying."""
        return self.age % (2 if self.flights % 2 == 0 else 12) != 0

    def propose(self, swarm: Swarm) -> Floats:
        rng = self.space.rng
        if not self.crossed:
            swarm.fly(self.flight, self.age / self.length, self.box, rng)
            return swarm.x
        # Differential moves follow the shape of the personal bests, which the velocity rule cannot.
        p, size = swarm.p, len(swarm.p)
        first, second, third = rng.integers(size, size=(3, size))
        weight = rng.uniform(0.3, 0.9, (size, 1))
        base = p[third]
        if self.flights % 4 == 1:  # some flights head for the best fifth
            base = p + weight * (p[swarm.order[third // 5]] - p)
        mutant = base + weight * (p[first] - p[second])
        taken = rng.random(p.shape) < self.mixing[:, None]
        taken[np.arange(size), rng.integers(p.shape[1], size=size)] = True
        return kept_inside(np.where(taken, mutant, p), p, self.box)

    def distinct_best(self, swarm: Swarm) -> list[Floats]:
        chosen: list[Floats] = []
        for point in swarm.p[swarm.order]:
            if all((np.abs(point - other) > 0.1 * self.box.width).any() for other in chosen):
                chosen.append(point)
                if len(chosen) == _REFINED:
                    break
        return chosen

    def state(self) -> State:
        kept = {name: getattr(self, name) for name in ("flights", "age", "slack", "mixing")}
        return {**kept, "box": asdict(self.box), "swarm": self.swarm and vars(self.swarm)}

    def restore(self, state: State) -> None:
        vars(self).update(state)
        self.box = Box(**state["box"])
        self.swarm = state["swarm"] and Swarm(**state["swarm"])
