"""Finds out whether the objective runs away from the best point."""

import numpy as np

from cpso.engine.auto.descents import Descents
from cpso.engine.auto.workspace import Workspace
from cpso.engine.runaway import FAR, runs_away

_SUSPICIOUS = 30.0  # widths of the first box
_ASTRONOMICAL = 1e30  # times the objective's spread in the first box; exp(x) gets there early


def is_unbounded(space: Workspace, descents: Descents) -> bool:
    if not space.best.feasible:
        return False
    return _at_a_pole(space) or (space.sampler.first.is_open and _along_a_ray(space, descents))


def _along_a_ray(space: Workspace, descents: Descents) -> bool:
    """Descend again and again, each time with the fence further out."""
    box, x, objectives = space.sampler.first, space.best.x, [space.best.objective]
    if box.overshoot(x, endless=True) > 0 and objectives[0] < -_ASTRONOMICAL * space.spread[0]:
        return True
    reach = box.overshoot(x)
    growing = reach > _SUSPICIOUS
    while growing and (box.overshoot(x, endless=True) < FAR or len(objectives) < 3):
        descent = descents.relax(x)
        x, before = descent.x, reach
        space.offer(x)
        objectives.append(descent.objective)
        reach = box.overshoot(x)
        growing = descent.feasible and reach > _SUSPICIOUS * before
    return growing and runs_away(objectives)


def _at_a_pole(space: Workspace) -> bool:
    """As for log(x) at the bound 0: the best point creeps up to one with an infinite objective."""
    x, domain, unit = space.best.x, space.domain, space.sampler.unit(space.best.x)
    pole = x
    for place in (np.zeros(x.size), domain.lower, domain.upper):
        pole = np.where(np.abs(x - place) < 1e-6 * unit, place, pole)
    pole = domain.snap(pole)
    if np.array_equal(pole, x):
        return False
    *approach, at_pole = space.evaluator(pole + np.outer([1, 1e-2, 1e-4, 0], x - pole))
    allowed = all(
        (space.program.excess(v) <= space.best.allowance).all() for v in (*approach, at_pole)
    )
    return allowed and np.isinf(at_pole[0]) and runs_away([values[0] for values in approach])
