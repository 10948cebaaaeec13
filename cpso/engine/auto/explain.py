"""Shadow prices for a feasible answer, and the conflict behind an infeasible one."""

import numpy as np

from cpso.analysis.lifting import has_few_jumps, smoothed
from cpso.engine.answer import Explanation
from cpso.engine.auto.descents import Descents
from cpso.engine.auto.workspace import Workspace
from cpso.engine.refine.multipliers import multipliers
from cpso.engine.refine.refiner import Refiner, local_unit
from cpso.reporting.points import Sensitivity


def explain(space: Workspace, descents: Descents) -> Explanation:
    if not descents.available or not space.run.model.program.row_count:
        return Explanation()
    if space.run.incumbent.feasible:
        return Explanation(sensitivity=_sensitivity(space, descents))
    return Explanation(conflicting_rows=_conflict(space, descents))


def _sensitivity(space: Workspace, descents: Descents) -> Sensitivity | None:
    """Of the user's own rows, with the discrete variables held at their values."""
    program, x, kept = space.run.model.program, space.run.incumbent.x, space.reduction.kept
    jumps = has_few_jumps(program)
    if space.reduction.removed or jumps:
        refiner = Refiner(smoothed(program, hold_pieces=jumps), space.meter, np.zeros(0))
    else:
        refiner = descents.refiner
    unit = np.where(x == 0, 1.0, np.abs(x))
    unit[kept] = local_unit(space.sampler.unit(x[kept]), x[kept])
    lower, upper = program.domain.held_at(x)
    problem = refiner.scaled(x, lower, upper, unit)
    if not np.isfinite(problem.at_origin).all():
        return None
    found = multipliers(
        problem, min(1e-3 * space.spread[0], 1e-2 * abs(problem.at_origin[0])) + space.archive.noise
    )
    count = program.row_count
    return found and Sensitivity(found.active[:count], found.multipliers[:count])


def _conflict(space: Workspace, descents: Descents) -> list[int]:
    """At the least violating point, the rows that pull against each other have multipliers."""
    x, domain, count = space.best.x, space.domain, space.program.row_count
    if space.best.violation == np.inf:
        return []
    problem = descents.elastic.scaled(x, domain.lower, domain.upper, space.sampler.unit(x))
    found = multipliers(problem, 0.0)
    if found is None:
        return []
    source = np.append(np.arange(count), np.flatnonzero(space.program.equality))
    rows = source[found.multipliers[: source.size] != 0]
    kept_rows = space.reduction.kept_rows
    return list(kept_rows[rows[rows < kept_rows.size]].tolist())
