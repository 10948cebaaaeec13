"""Puts the incumbent into words."""

from dataclasses import dataclass, field

from cpso.engine.run import Run
from cpso.reporting.points import Sensitivity, Standing, definitions_at, listing
from cpso.schema.result import Result, StopReason, weakest_verdict

MOST_CONSTRAINTS_LISTED = 500

_WHY_IT_STOPPED: dict[StopReason | None, str] = {
    None: "The search is still running.",
    "converged": "Further search stopped improving it, which does not prove it the global optimum.",
    "target": "It meets the target.",
    "generations": "The search used all its generations; more might improve it.",
    "time_limit": "The search reached its time limit; a longer one might improve it.",
    "cancelled": "The search was cancelled.",
    "unbounded": "The objective improves without limit from here: "
    "look for a missing bound or constraint.",
}


@dataclass(frozen=True)
class Explanation:
    sensitivity: Sensitivity | None = None
    conflicting_rows: list[int] = field(default_factory=list)


def answer(run: Run, reason: StopReason | None, elapsed: float, explanation: Explanation) -> Result:
    model, incumbent = run.model, run.incumbent
    standing = Standing(model, incumbent.values, explanation.sensitivity)
    numbers = sorted(set(model.constraint_of_row[explanation.conflicting_rows].tolist()))
    conflict = [model.constraint(k)[0] for k in numbers[:MOST_CONSTRAINTS_LISTED]]
    if standing.feasible:
        sentences = ["Found a feasible point.", _WHY_IT_STOPPED[reason]]
    else:
        sentences = ["No feasible point was found; this is the least violating one."]
        sentences.append(standing.failures())
        if conflict:
            quoted = [f"'{name}'" for name in conflict]
            sentences.append(
                f"In conflict near it, given the bounds: {listing(quoted, len(numbers))}. "
                "Relax one of these, or widen a bound."
            )
        if reason != "converged":
            sentences.append(_WHY_IT_STOPPED[reason])
    constraints = standing.constraints(MOST_CONSTRAINTS_LISTED)
    return Result(
        feasible=standing.feasible,
        objective=standing.objective,
        violation=standing.violation,
        x=model.variables.named(incumbent.x),
        constraints=constraints,
        constraints_omitted=standing.slack.size - len(constraints),
        definitions=definitions_at(model, incumbent.x) if reason else {},
        verdict="unbounded" if reason == "unbounded" else weakest_verdict(standing.feasible),
        warnings=model.warnings,
        conflict=conflict,
        stop_reason=reason,
        generations=run.generation,
        evaluations=run.evaluations,
        elapsed=elapsed,
        seed=run.settings.seed,
        message=" ".join(sentences),
    )
