"""Outer approximation: a mixed-integer linear program of tangents proposes the discrete values.

On a convex model this converges to the optimum. Elsewhere a tangent may cut off good points, so
the tangents are forgotten after a short episode. Episodes over the whole model share the work
with episodes in a large neighbourhood of a good point.
"""

from functools import cached_property

import numpy as np

from cpso.engine.auto.descents import Descents
from cpso.engine.auto.restarts import fresh_start
from cpso.engine.auto.tangents import LinearForm, Tangents
from cpso.engine.auto.workspace import Workspace
from cpso.model.arrays import Bounds, Floats

_EPISODE_WORK = 30_000
_LOCAL_NODES = 100
_NODES_PER_EPISODE = 50


class OuterApproximation:
    STATE = ("episodes", "local_work", "global_work", "held_share", "finished")

    def __init__(self, space: Workspace, descents: Descents) -> None:
        self.space = space
        self.descents = descents
        self.episodes = 0
        """Over the whole model. Each may work longer than the one before."""
        self.relaxed: Floats | None = None
        """An optimum of the relaxation that no episode has started from yet."""
        self.local_work = self.global_work = 0.0
        self.held_share = 0.4
        """Of the discrete variables in a local episode. Adapts, so that those stay short."""
        self.finished = False
        """The linear program was the model itself, and was solved to the end."""

    @cached_property
    def form(self) -> LinearForm:
        return LinearForm(self.space, self.descents.refiner)

    def step(self) -> None:
        space = self.space
        local = space.best.feasible and self.local_work < self.global_work
        x, self.relaxed = space.anchor() if local else self.relaxed, None
        if x is None:
            x = self.descents.relax(fresh_start(space)).x
        bounds = self._neighbourhood(x) if local else space.sampler.fence(x)
        tangents = Tangents(space, self.form, x, bounds)
        generation, began = space.run.generation, space.meter.work
        if local:
            self._episode(tangents, _EPISODE_WORK, _LOCAL_NODES, known=x)
        else:
            self.episodes += 1
            count = self.episodes
            self._episode(tangents, count * _EPISODE_WORK, count * _NODES_PER_EPISODE, known=None)

        work = space.meter.work - began + 1000
        if local:
            self.local_work += work
            change = 0.1 if work > 2 * _EPISODE_WORK else -0.05
            self.held_share = float(np.clip(self.held_share + change, 0, 0.9))
        else:
            self.global_work += work
        if generation == space.run.generation:
            space.run.end_generation()

    def _neighbourhood(self, x: Floats) -> Bounds:
        """Some discrete variables stay, and the others stay near."""
        rng, domain = self.space.rng, self.space.domain
        lower, upper = self.space.sampler.fence(x)
        held = rng.random(x.size) < self.held_share * rng.uniform(0.6, 1.2)
        reach = np.where(held, 0, rng.geometric(0.4))
        return (
            np.where(domain.discrete, np.maximum(lower, domain.step(x, -reach)), lower),
            np.where(domain.discrete, np.minimum(upper, domain.step(x, reach)), upper),
        )

    def _episode(self, tangents: Tangents, work: float, nodes: int, known: Floats | None) -> None:
        """`known` is the centre of a local episode."""
        space, domain, descents = self.space, self.space.domain, self.descents
        until, tried = space.meter.work + work, set()
        if known is not None:
            tried.add(known[domain.discrete].tobytes())
            tangents.exclude(known)
        while space.meter.work < until:
            proposal = tangents.solve(nodes)
            decisive = self.form.exact and tangents.proved and known is None
            if proposal is None:
                self.finished |= decisive and space.best.feasible and not descents.has_continuous
                return
            if (key := domain.snap(proposal)[domain.discrete].tobytes()) in tried:
                return
            tried.add(key)
            found = descents.settle(proposal, independent=known is None)
            if self.form.exact:
                self.finished = decisive and found.feasible
                return
            tangents.add(proposal)
            if descents.has_continuous:
                tangents.add(found.x)
            tangents.exclude(found.x)
