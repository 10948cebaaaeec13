"""Takes the best parts of two solutions of a large model."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from cpso.engine.core import work
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.work import Meter
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats
from cpso.solvers.highs import LinearProgram

_CHANGED = 1e-9  # of a range
_MOST_CELLS = 8_000_000


def recombine(
    problem: SearchProblem, derivatives: Derivatives, meter: Meter, a: Floats, b: Floats
) -> Floats | None:
    """`a` with those parts of `b` that improve it together. None if there is no such mixture.

    Two changes are one part if an equality or a second derivative links them. The effects of the
    parts then add up, and a small linear program picks a set that keeps the inequalities.
    """
    size, equality = a.size, problem.program.equality
    changed = np.abs(a - b) > _CHANGED * problem.box.unit(a)
    first, second = derivatives.interactions
    pairs = changed[first] & changed[second]
    entries = np.append(False, equality)[derivatives.rows] & changed[derivatives.columns]
    ends = (
        np.append(first[pairs], size + derivatives.rows[entries]),
        np.append(second[pairs], derivatives.columns[entries]),
    )
    links = coo_array((np.ones(ends[0].size), ends), shape=(size + derivatives.height,) * 2)
    labels = connected_components(links, directed=False)[1][:size]
    names, part = np.unique(labels[changed], return_inverse=True)
    count = min(names.size, max(_MOST_CELLS // size, 2))
    if count < 2:
        return None
    part %= count

    trials = np.tile(a, (count + 1, 1))
    trials[1 + part, np.flatnonzero(changed)] = b[changed]
    meter.spend(problem.batches.work(count + 1), count + 1)
    values = problem.evaluator(trials)
    effects = values[1:] - values[0]
    if not np.isfinite(effects).all() or effects[:, 0].min() >= 0:
        return None
    slack = np.maximum(-values[0, 1:], 0.0) + problem.survey.allowance / 10
    tight = np.flatnonzero(~equality & (np.maximum(effects[:, 1:], 0).sum(axis=0) > slack))
    sizes = np.abs(effects[:, 1 + tight]).max(axis=0)
    program = LinearProgram(
        csr_array((effects[:, 1 + tight] / sizes).T),
        (np.full(tight.size, -np.inf), slack[tight] / sizes),
        meter.poll,
    )
    cost = effects[:, 0] / np.abs(effects[:, 0]).max()
    taken = program.solve(cost, (np.zeros(count), np.ones(count)))
    meter.spend(work.simplex(program.size, taken.pivots))
    if taken.x is None:
        return None
    mixed = a.copy()
    mixed[changed] += taken.x[part] * (b - a)[changed]
    return mixed
