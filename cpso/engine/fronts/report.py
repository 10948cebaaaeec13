"""Puts a front into a result."""

from collections.abc import Callable
from copy import copy

import numpy as np

from cpso.engine.core.findings import Findings
from cpso.engine.core.incumbent import Incumbent
from cpso.engine.core.run import Run
from cpso.engine.core.verdict import decide
from cpso.engine.fronts.archive import FrontArchive
from cpso.model.arrays import Floats
from cpso.schema.result import FrontPoint, Result, StopReason

_ENDLESS = 1e6  # times the size that the formulas suggest for a variable without a bound
_WHY_IT_STOPPED: dict[StopReason | None, str] = {
    None: "The search is still running.",
    "converged": "Further search stopped improving it, which does not prove that none is better.",
    "generations": "The search used all its generations; more might improve it.",
    "time_limit": "The search reached its time limit; a longer one might improve it.",
    "cancelled": "The search was cancelled.",
}


def with_front(run: Run, archive: FrontArchive, answer: Callable[[Run], Result]) -> Result:
    """`answer` describes a run's incumbent. It is shown the balanced point as that."""
    goals = run.model.objectives
    if archive.runaway:
        number, x = archive.runaway
        message = (
            f"'{goals[number].name}' improves without limit from here, so the front has no end: "
            "look for a missing bound or constraint."
        )
        return answer(_at(run, x)).model_copy(update={"front": [], "message": message})
    if not len(archive):
        result = answer(run).model_copy(update={"front": []})
        if result.feasible:
            result.feasible = False
            result.verdict = decide(None, Findings(), 0.0, result.stop_reason).verdict
            result.message = (
                "No feasible point was found at which every objective is defined. "
                + _WHY_IT_STOPPED[result.stop_reason]
            )
        return result

    chosen, senses = archive.chosen(), np.array([goal.sense for goal in goals])
    values = senses * archive.values[chosen] + 0.0
    front = [
        FrontPoint(objectives=values[k].tolist(), x=run.model.variables.named(archive.x[chosen[k]]))
        for k in np.lexsort(values.T[::-1])
    ]
    result = answer(_at(run, archive.x[archive.balanced(chosen)]))
    if len(front) > 1:
        found = f"Found a front of {len(front)} feasible points; the one shown is a balanced one."
    elif result.stop_reason == "converged" and archive.ideal_point().size:
        found = "The objectives do not conflict: one feasible point is the best found in each."
    else:
        found = "Found one feasible point of the front."
    if max(archive.box.overshoot(x, endless=True) for x in archive.x[chosen]) > _ENDLESS:
        found += " It seems to have no end: bound the variables to see the part that matters."
    message = f"{found} {_WHY_IT_STOPPED[result.stop_reason]}"
    return result.model_copy(update={"front": front, "message": message})


def _at(run: Run, x: Floats) -> Run:
    shown = copy(run)
    shown.incumbent = Incumbent(run.model.program, run.settings.tolerance)
    shown.incumbent.allowance = np.full(run.model.program.row_count, run.settings.tolerance)
    shown.consider(x)
    return shown
