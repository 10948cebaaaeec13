"""Puts the best trial into a result."""

import math
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpso.engine.answer import answer
from cpso.engine.core.incumbent import Incumbent
from cpso.engine.core.run import Run
from cpso.model.arrays import Floats
from cpso.model.labels import keyed
from cpso.reporting.fits import fit_report
from cpso.reporting.points import Standing
from cpso.schema.errors import Fault
from cpso.schema.result import FitReport, Result, StopReason
from cpso.trials.context import Context
from cpso.trials.proposer import Proposer
from cpso.trials.slopes import slopes_at_best
from cpso.trials.views import with_outputs_linear

_LONGEST_ERROR = 400  # characters of a failed trial's error that a warning quotes


@dataclass
class Failures:
    """How many trials failed, and the error of the latest."""

    count: int = 0
    last_error: str = ""

    def add(self, error: str) -> None:
        self.count += 1
        self.last_error = error if len(error) <= _LONGEST_ERROR else "…" + error[-_LONGEST_ERROR:]


def result_of(
    run: Run,
    context: Context,
    proposer: Proposer,
    failures: Failures,
    reason: StopReason | None,
    elapsed: float,
    complete: bool,
) -> Result:
    model, refutation = context.model, proposer.refutation
    assert model.outputs
    if not run.incumbent.changes:
        run = _without_a_trial(run, context, refutation)
    result = answer(run, reason, elapsed)
    standing = Standing(model, run.incumbent.values)
    changes: dict[str, Any] = {
        "outputs": model.outputs.named(run.incumbent.x[model.variables.domain.size :]),
        "message": _message(result, context, standing, proposer.exhausted),
        "warnings": list(result.warnings),
    }
    if failures.count:
        detail = f"{failures.count:,} of {run.evaluations:,} trials failed. The last error: "
        changes["warnings"].append(Fault(pointer="/outputs", detail=detail + failures.last_error))
    if context.runaway is not None:
        detail = (
            f"'{model.variables.label(context.runaway)}' has run far out, and the objective with "
            "it. The problem is probably unbounded: look for a missing bound."
        )
        changes["warnings"].append(Fault(pointer="/variables", detail=detail))
    if model.fit and reason and result.feasible:
        changes["fit"], about_the_fit = _fit_report(context, run.incumbent.x)
        changes["warnings"] += about_the_fit
    if complete:
        reports = standing.with_sides(standing.constraints(), run.incumbent.x)
        changes |= {"constraints": reports, "constraints_omitted": 0}
    if refutation and not result.feasible:
        told = ("verdict", "proof", "conflict", "conflicting_bounds", "message")
        changes |= {field: getattr(refutation, field) for field in told}
    elif context.best is None:
        changes["conflict"] = []
    return result.model_copy(update=changes)


def _fit_report(context: Context, point: Floats) -> tuple[FitReport, list[Fault]]:
    """That of the ordinary fit in which each output is replaced by its tangent."""
    model, slopes = context.model, slopes_at_best(context)
    x, outputs = np.split(point, [model.variables.domain.size])
    if slopes is not None:
        return fit_report(with_outputs_linear(model, x, outputs, slopes), x)
    report, _ = fit_report(
        with_outputs_linear(model, x, outputs, np.zeros((outputs.size, x.size))), x
    )
    assert model.fit
    freedom = max(model.fit.residuals.size - context.space.size, 0)
    scale = math.sqrt(report.degrees_of_freedom / freedom) if freedom else None
    unknown = {
        "standard_errors": {
            name: keyed(np.full(block.shape, None).tolist(), block.axes)
            for name, block in model.variables.blocks.items()
        },
        "correlation": None,
        "degrees_of_freedom": freedom,
        "residual_sd": scale and report.residual_sd and report.residual_sd * scale,
    }
    detail = (
        "There are no standard errors, because the trials do not show how the outputs change near "
        "the best point. Allow more evaluations, or make the outputs less noisy."
    )
    return report.model_copy(update=unknown), [Fault(pointer="/fit", detail=detail)]


def _without_a_trial(run: Run, context: Context, refutation: Result | None) -> Run:
    """A copy of the run whose incumbent is a point with no outputs."""
    model, space = context.model, context.space
    assert model.outputs
    x = model.variables.read(refutation.x) if refutation else space.point(space.middle)
    point = np.append(x, np.full(model.outputs.size, np.nan))
    values = run.evaluator.at(point)
    values[0] = np.nan
    stand_in = copy(run)
    stand_in.incumbent = Incumbent(model.program, run.settings.tolerance)
    stand_in.incumbent.offer(point, values)
    return stand_in


def _message(result: Result, context: Context, standing: Standing, exhausted: bool) -> str:
    count = result.evaluations
    trials = f"{count:,} trial{'s' * (count != 1)}"
    if result.feasible:
        found = f"Found a feasible point in {trials}."
    elif context.best is not None:
        found = (
            f"No feasible point was found in {trials}; this is the least violating one. "
            + standing.failures()
        )
    elif count:
        which = "The only trial gave no" if count == 1 else f"None of the {trials} gave a"
        found = f"{which} value for the objective and the constraints."
    else:
        found = "No trial has finished."
    why: dict[StopReason | None, str] = {
        None: "The search is still running.",
        "converged": "Further search stopped improving it, which does not prove it the optimum.",
        "target": "It meets the target.",
        "generations": "The budget of evaluations is spent; more might improve it.",
        "time_limit": "The search reached its time limit; a longer one might improve it.",
        "cancelled": "The search was cancelled.",
    }
    if count < (context.model.problem.settings.evaluations or math.inf):
        why["generations"] = "The search reached its limit of generations or of trials."
    if exhausted:
        why["converged"] = "The search found no new point to try."
    return f"{found} {why[result.stop_reason]}"
