"""Moves that pick a start and descend from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpso.engine.auto.descents import Descents
from cpso.engine.auto.workspace import Candidate, Workspace
from cpso.model.arrays import Floats

_SAMPLE = 8


def fresh_start(space: Workspace) -> Floats:
    """A random point at which the model is defined, if a few tries find one."""
    points = space.sampler.varied(_SAMPLE)
    completed, values = space.evaluate(points)
    objective, violation = space.merit(values)
    if space.rng.random() < 0.3:
        k = int(np.lexsort((objective, violation))[0])
    else:
        k = int(np.argmin(violation == np.inf))
        if k == 0 and space.rng.random() < 0.5:
            completed = points
    start: Floats = completed[k]
    return start


def restart(space: Workspace, descents: Descents) -> None:
    x = fresh_start(space)
    if space.domain.has_discrete:
        x = descents.relax(x).x
    elif space.rng.random() < 0.1:
        x = descents.loosen(x)
    descents.settle(x, independent=True)


def repair(space: Workspace, descents: Descents) -> None:
    """While nothing is feasible: forget the objective, and only shrink the violation."""
    x = space.best.x if space.rng.random() < 0.5 else fresh_start(space)
    found = descents.least_violation(x)
    if found.feasible:
        descents.settle(found.x)
    else:
        space.run.end_generation()


@dataclass
class Hopper:
    """Basin hopping: disturb a local optimum, descend, and move on if that is no worse."""

    x: Floats
    objective: float = np.inf
    failures: int = 0

    def step(self, space: Workspace, hop: Callable[[Floats], Candidate]) -> None:
        if self.objective == np.inf or self.failures > 10 + space.domain.size:
            x = space.anchor() if space.rng.random() < 0.7 else fresh_start(space)
            start = space.offer(x)
            self.x, self.objective, self.failures = start.x, start.objective, 0
        found = hop(self.x)
        margin = space.archive.margin(self.objective)
        self.failures = 0 if found.objective < self.objective - margin else self.failures + 1
        if found.feasible and not found.objective > self.objective + margin:
            self.x, self.objective = found.x, found.objective


def hop(space: Workspace, descents: Descents, x: Floats) -> Candidate:
    """Change x in one of several ways, and descend."""
    rng, size, unit = space.rng, x.size, space.sampler.unit(x)
    style = rng.random()
    some = rng.permutation(size)[: max(1, round(size ** rng.random() * 0.7))]
    moved, stride = x.copy(), 10 ** rng.uniform(-2.5, -0.3)
    if style < 0.35:
        moved[some] = space.sampler.varied(1)[0, some]
    elif style < 0.5 and size > 1:
        pair = rng.choice(size, 2, replace=False)
        moved[pair] = x[pair[::-1]]
    elif style < 0.65 and len(space.archive.elite) > 2:
        first, second = rng.choice(len(space.archive.elite), 2, replace=False)
        moved += space.archive.elite[first] - space.archive.elite[second]
    else:
        some = some if style < 0.8 else np.arange(size)
        reach = np.maximum(stride * unit, 0.6 * space.domain.discrete)
        moved[some] += (reach * rng.normal(size=size))[some]
    return descents.settle(np.clip(moved, *space.sampler.fence(x)), stride=stride)
