"""Moves that try many changes to one point in a single batch."""

import numpy as np

from cpso.analysis.completion import Completion
from cpso.engine.auto.workspace import Workspace
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats, Ints

_MOST_CELLS = 2_000_000
_BATCH_WORK = 30_000
_SWEEP_STEPS = 400
_MOST_ENUMERATED = 10_000


def batch_size(space: Workspace) -> int:
    width = space.domain.size + space.program.row_count
    return int(max(min(_MOST_CELLS / width, _BATCH_WORK / space.effort.per_point), 8))


def scan(space: Workspace, x: Floats) -> Floats:
    """Search along each coordinate, and keep all the gains together where that works.

    Where the model is a sum over its variables, this solves it in a few batches.
    """
    rng, box = space.rng, space.sampler.region()
    complete = space.other_completion()
    movable = np.flatnonzero((box.width > 0) & ~complete.dependent)
    if not movable.size:
        return x
    count = int(np.clip(batch_size(space) // movable.size, 8, 2 ** rng.integers(5, 10)))
    lines = rng.permutation(movable)[: max(batch_size(space) // count, 1)]
    spacing = box.width[lines, None] / count
    centres = (box.lower + box.width / 2)[lines, None]
    if rng.random() < 0.3:  # look closely around x
        centres, spacing = x[lines, None], spacing * 10 ** rng.uniform(-3, -0.5)
    for _ in range(3):
        tried = centres + spacing * (np.arange(count) - count / 2 + rng.random((lines.size, 1)))
        points = np.tile(x, (lines.size * count, 1))
        points[np.arange(len(points)), lines.repeat(count)] = tried.ravel()
        points, values = _try(space, points, complete)
        objective, violation = (key.reshape(lines.size, count) for key in space.merit(values))
        winners = np.lexsort((objective, violation))[:, 0] + count * np.arange(lines.size)
        centres = points[winners, lines][:, None]
        if space.domain.discrete[lines].all() and (spacing < 1).all():
            break
        count, spacing = 8, spacing / 4
    return best_of(space, _combined(space, x, lines, points[winners], values[winners]), complete)


def _combined(space: Workspace, x: Floats, lines: Ints, winners: Floats, values: Floats) -> Floats:
    """Apply the best change alone, the best two, and so on."""
    order = np.lexsort(space.merit(values))
    lengths = np.unique(np.geomspace(1, lines.size, 30).round().astype(int))
    points = np.tile(x, (lengths.size + 1, 1))
    for point, length in zip(points[1:], lengths, strict=True):
        point[lines[order[:length]]] = winners[order[:length], lines[order[:length]]]
    return points


def _try(space: Workspace, points: Floats, complete: Completion | None) -> tuple[Floats, Floats]:
    space.meter.work += 60 + 0.01 * len(points) * (space.domain.size + space.program.row_count)
    return space.evaluate(points, complete)


def best_of(space: Workspace, points: Floats, complete: Completion | None = None) -> Floats:
    points, values = _try(space, points, complete)
    best: Floats = points[np.lexsort(space.merit(values))[0]]
    return best


def enumerate_all(space: Workspace) -> bool:
    """Try every point, if there are few enough for one batch."""
    domain, box = space.domain, space.sampler.first
    free = domain.lower < domain.upper
    if box.is_open or (free & ~domain.discrete).any():
        return False
    counts = np.where(domain.integer, box.width + 1, 1)
    for positions, values in domain.lists:
        counts[positions] = values.size
    if counts.prod() > min(batch_size(space), _MOST_ENUMERATED):
        return False
    steps = np.zeros((int(counts.prod()), domain.size), dtype=np.intp)
    if (counts > 1).any():
        steps[:, counts > 1] = np.argwhere(np.ones(counts[counts > 1].astype(int)))
    space.evaluate(domain.step(np.tile(domain.snap(box.lower), (len(steps), 1)), steps))
    return True


def sweep(space: Workspace, derivatives: Derivatives, x: Floats) -> Floats:
    """A scan for large models, along all variables that share no term, at the cost of one.

    One gradient gives the slope along every such line. Adding up the slopes gives the profiles.
    """
    box, priority = space.sampler.region(), space.rng.random(x.size)
    first, second = derivatives.interactions
    moving = np.ones(x.size, dtype=bool)
    moving[first[priority[first] < priority[second]]] = False
    spacing = box.width / _SWEEP_STEPS
    height, lowest, best = np.zeros(x.size), np.full(x.size, np.inf), x
    for step in range(_SWEEP_STEPS):
        space.meter.spend(25 + 3 * space.effort.per_point + 0.02 * x.size, 1)
        middle = np.where(moving, box.lower + (step + 0.5) * spacing, x)
        height += np.nan_to_num(derivatives.gradient(middle), posinf=0, neginf=0)
        best = np.where(moving & (height < lowest), middle + spacing / 2, best)
        lowest = np.minimum(lowest, height)
    return best
