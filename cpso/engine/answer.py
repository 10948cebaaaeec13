"""Puts the incumbent, and what is known of it, into a result."""

import numpy as np

from cpso.engine.core.findings import Findings
from cpso.engine.core.run import Run
from cpso.reporting.fits import fit_report
from cpso.reporting.points import Standing, definitions_at, finite, listing
from cpso.schema.errors import Fault
from cpso.schema.result import Result, StopReason, Verdict, weakest_verdict

MOST_CONSTRAINTS_LISTED = 500
_MOST_WARNINGS = 5
_FAR_OFF = 1e-3  # a violation that is this share of a row's terms is more than rounding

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
_HOW = {
    "intervals": "by interval arithmetic",
    "enumeration": "by trying every point",
    "convexity": "by convexity: the point meets the KKT conditions",
    "linear_program": "by linear programming",
    "branch_and_bound": "by branch and bound",
}


def answer(
    run: Run, reason: StopReason | None, elapsed: float, findings: Findings | None = None
) -> Result:
    model, incumbent = run.model, run.incumbent
    if findings is None or reason == "unbounded":
        findings = Findings()
    standing = Standing(model, incumbent.values, findings.sensitivity)
    doubts = _met_only_by_tolerance(run) if reason and standing.feasible else []
    if doubts:
        standing, findings = Standing(model, incumbent.values), Findings()
    verdict = _verdict(standing.feasible, reason, findings)
    bound = None if doubts or verdict == "unbounded" else finite(model.sense * run.bound)
    rows = findings.conflict.rows or (_violated(run) if reason and not standing.feasible else [])
    numbers = sorted(set(model.constraint_of_row[rows].tolist()))
    conflict = [model.constraint(k)[0] for k in numbers[:MOST_CONSTRAINTS_LISTED]]
    bounds = findings.conflict.bounds
    bound_texts = [model.variables.bound_text(*end) for end in bounds[:MOST_CONSTRAINTS_LISTED]]

    sentences = _sentences(verdict, reason, findings, standing, bound)
    if members := [f"'{name}'" for name in conflict] + bound_texts:
        listed = listing(members, len(numbers) + len(bounds))
        if verdict == "infeasible":
            sentences.append(f"These cannot all hold: {listed}. Relax one of them.")
        elif findings.conflict.rows:
            sentences.append(
                f"In conflict near it, given the bounds: {listed}. "
                "Relax one of these, or widen a bound."
            )
    if names := [model.variables.label(j) for j in findings.unbounded_variables[:_MOST_WARNINGS]]:
        listed = listing(names, len(findings.unbounded_variables))
        sentences.append(f"A proof needs a lower and an upper bound on {listed}.")
    has_fit = model.fit and reason and standing.feasible
    fit, about_the_fit = fit_report(model, incumbent.x) if has_fit else (None, [])
    constraints = standing.constraints(MOST_CONSTRAINTS_LISTED)
    return Result(
        verdict=verdict,
        feasible=standing.feasible,
        objective=standing.objective,
        violation=standing.violation,
        bound=bound,
        gap=None if findings.gap is None else finite(findings.gap),
        proof=findings.proof,
        x=model.variables.named(incumbent.x),
        definitions=definitions_at(model, incumbent.x) if reason else {},
        constraints=constraints,
        constraints_omitted=standing.slack.size - len(constraints),
        conflict=conflict,
        conflicting_bounds=bound_texts,
        warnings=[*model.warnings, *doubts, *_runaway(run, findings), *about_the_fit],
        fit=fit,
        stop_reason=reason,
        generations=run.generation,
        evaluations=run.evaluations,
        elapsed=elapsed,
        seed=run.settings.seed,
        message=" ".join(sentences),
    )


def _verdict(feasible: bool, reason: StopReason | None, findings: Findings) -> Verdict:
    if reason == "unbounded":
        return "unbounded"
    if findings.proof:
        return "optimal" if feasible else "infeasible"
    return "locally_optimal" if findings.is_local_optimum else weakest_verdict(feasible)


def _sentences(
    verdict: Verdict,
    reason: StopReason | None,
    findings: Findings,
    standing: Standing,
    bound: float | None,
) -> list[str]:
    if findings.proof:
        how = _HOW[findings.proof]
        if verdict == "optimal":
            return [f"This is the global optimum, proved {how}."]
        return [
            f"No point is feasible, proved {how}. This is the least violating one found.",
            standing.failures(),
        ]
    if verdict == "unknown":
        found = [
            "No feasible point was found; this is the least violating one.",
            standing.failures(),
        ]
        return found if reason == "converged" else [*found, _WHY_IT_STOPPED[reason]]
    sentences = [
        f"Found a {'local optimum' if verdict == 'locally_optimal' else 'feasible point'}.",
        _WHY_IT_STOPPED[reason],
    ]
    if bound is not None and findings.gap is not None and findings.gap < 1:
        sentences.append(f"No feasible point is better than {bound:.7g}.")
    return sentences


def _violated(run: Run) -> list[int]:
    excess = run.model.program.excess(run.incumbent.values)
    return [int(row) for row in np.flatnonzero(~(excess <= run.settings.tolerance))]


def _runaway(run: Run, findings: Findings) -> list[Fault]:
    if findings.runaway is None:
        return []
    detail = (
        f"'{run.model.variables.label(findings.runaway)}' has run far out, and the objective with "
        "it. The problem is probably unbounded: look for a missing bound."
    )
    return [Fault(pointer="/variables", detail=detail)]


def _met_only_by_tolerance(run: Run) -> list[Fault]:
    """Rows that are far from holding, and pass because all their terms are so small."""
    model, incumbent = run.model, run.incumbent
    excess = model.program.excess(incumbent.values)
    if not excess.any() or (form := run.structure.form) is None:
        return []
    terms = run.structure.term_sizes(incumbent.x)[1:]
    # With no constant, as in x == 0, every term may rightly be a rounding error.
    is_meant = (form.outputs.offset[1:] != 0) | (excess > incumbent.allowance)
    rows = np.flatnonzero(
        (excess > _FAR_OFF * terms) & (terms * _FAR_OFF <= run.settings.tolerance) & is_meant
    )
    return [
        Fault(
            pointer=model.constraint_pointer(number),
            detail=f"'{model.constraint(number)[0]}' is met only because its terms are as small "
            f"as the tolerance, {run.settings.tolerance:g}. Multiply both sides so that they are "
            "near 1, or give a smaller tolerance.",
        )
        for number in np.unique(model.constraint_of_row[rows])[:_MOST_WARNINGS].tolist()
    ]
