"""The particles: their motion (equations 1 and 7 of the paper) and their memory."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cpso.analysis.box import Box
from cpso.engine.swarm import ranking
from cpso.model.arrays import Floats, Ints, Mask
from cpso.schema.problem import Neighborhood, Settings

_RING = 3  # a particle and the one on either side


@dataclass(frozen=True)
class Flight:
    """The settings of the velocity rule."""

    neighborhood: Neighborhood
    c1: float
    c2: float
    inertia: tuple[float, float]
    max_velocity: float

    @classmethod
    def of(cls, settings: Settings, **defaults: Any) -> Self:
        given = settings.model_dump(include=set(cls.__annotations__), exclude_none=True)
        return cls(**(defaults | given))

    def weight(self, share_done: float) -> float:
        """Equation 7."""
        first, last = self.inertia
        return (first - last) * (1 - share_done) + last


@dataclass
class Scores:
    """Objectives, and a row of violations for each point. If undefined, the objective is inf."""

    objective: Floats
    excess: Floats
    feasible_objective: Floats
    """The objective where the point violates nothing, and inf elsewhere."""

    @classmethod
    def of(cls, values: Floats, excess: Floats, allowance: Floats) -> Self:
        """Violations within `allowance` count as none."""
        objective, violated = values[:, 0].copy(), excess > allowance
        excess = excess * violated
        if not math.isfinite(np.add.reduce(values, axis=None)):
            undefined = ~np.isfinite(values).all(axis=1)
            objective[undefined], excess[undefined] = np.inf, 0.0
        feasible_objective = objective.copy()
        feasible_objective[violated.nonzero()[0]] = np.inf
        return cls(objective, excess, feasible_objective)


@dataclass
class Swarm:
    x: Floats
    v: Floats
    p: Floats
    """Each particle's best position, pBest."""
    objective: Floats
    excess: Floats
    """At `p`. Kept raw, because constraint fitness is relative to each generation's scale."""
    deficit: Floats
    order: Ints
    """The line-up of section 3.2.1: the particles, best first."""

    @classmethod
    def at(cls, x: Floats, v: Floats, rows: int) -> Self:
        """Particles that remember nothing yet."""
        size = len(x)
        unknown = np.full(size, np.inf)
        return cls(
            x,
            v,
            x.copy(),
            unknown,
            np.zeros((size, rows)),
            np.full(size, ranking.UNDEFINED),
            np.arange(size),
        )

    def remember(
        self, points: Floats, scores: Scores, rng: np.random.Generator, penalty: int | None = None
    ) -> Mask:
        """Rank new points with the personal bests, and keep each that beats its particle's.

        With `penalty`, a generation number, they are ranked by the penalty function instead.
        """
        if penalty is None and not np.count_nonzero(self.deficit):
            # Every personal best is feasible, so constraint fitness has nothing left to decide.
            better = scores.feasible_objective < self.objective
            np.copyto(self.p, points, where=better[:, None])
            self.objective = np.minimum(self.objective, scores.feasible_objective)
            self.order = self.objective.argsort(kind="stable")
            return better
        size = len(points)
        objective = np.concatenate([self.objective, scores.objective])
        excess = np.concatenate([self.excess, scores.excess])
        deficit = ranking.deficits(excess, rng)
        deficit[objective == np.inf] = ranking.UNDEFINED
        if penalty is None:
            line = np.lexsort((objective, deficit))
        else:
            line = ranking.penalised(objective, excess, penalty).argsort(kind="stable")
        rank = line.argsort()
        better = rank[size:] < rank[:size]
        kept = np.arange(size) + size * better
        np.copyto(self.p, points, where=better[:, None])
        self.objective, self.deficit = objective[kept], deficit[kept]
        self.excess = excess.take(kept, axis=0)
        self.order = rank[kept].argsort()
        return better

    def leaders(self, neighborhood: Neighborhood, share_done: float) -> Floats:
        """gBest of equation 1a, or each particle's lBest of equation 1c."""
        if neighborhood == "global":
            return self.p[self.order[:1]]
        rank = self.order.argsort()
        if neighborhood == "ring":
            best = ranking.best_of_ring(rank, _RING)
        else:
            size = ranking.neighbourhood_size(rank.size, share_done)
            best = ranking.best_of_nearest(rank, self.deficit, size)
        return self.p.take(self.order[best], axis=0)

    def fly(self, flight: Flight, share_done: float, box: Box, rng: np.random.Generator) -> None:
        """Equation 1, with the velocity cap of section 4.1."""
        x, leaders = self.x, self.leaders(flight.neighborhood, share_done)
        own, social = rng.random((2, *x.shape))
        own *= self.p - x
        social *= leaders - x
        v = flight.weight(share_done) * self.v + flight.c1 * own + flight.c2 * social
        v_max = flight.max_velocity * box.width
        self.v = np.minimum(np.maximum(v, -v_max), v_max)
        self.x = kept_inside(x + self.v, x, box)


def kept_inside(moved: Floats, before: Floats, box: Box) -> Floats:
    """A point that crosses a side goes halfway to it. Clipping piles the swarm up on the sides."""
    clipped = np.minimum(np.maximum(moved, box.lower), box.upper)
    outside = clipped != moved
    return (
        np.where(outside, (before + clipped) * 0.5, moved) if np.count_nonzero(outside) else moved
    )
