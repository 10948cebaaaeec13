"""Puts the incumbent, and what is known of it, into a result."""

from dataclasses import replace

import numpy as np

from cpso.engine.core.findings import Certificate, Findings
from cpso.engine.core.run import Run
from cpso.engine.core.verdict import Conclusion, decide
from cpso.reporting.fits import fit_report
from cpso.reporting.points import Standing, definitions_at, finite, listing
from cpso.reporting.sensitivity import with_sensitivity
from cpso.schema.errors import Fault
from cpso.schema.result import Result, StopReason
from cpso.tolerances import DEFAULT_GAP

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
_LEANS_ON_THE_TOLERANCE = "There is no proof, because a constraint is met only by the tolerance."
_HOW = {
    "intervals": "by interval arithmetic",
    "enumeration": "by trying every point",
    "convexity": "by convexity",
    "linear_program": "by linear programming",
    "branch_and_bound": "by branch and bound",
}


def answer(
    run: Run, reason: StopReason | None, elapsed: float, findings: Findings | None = None
) -> Result:
    model, incumbent = run.model, run.incumbent
    findings, standing, conclusion, doubts = _concluded(run, reason, findings)
    verdict, proof = conclusion.verdict, conclusion.proof
    bound = None if conclusion.bound is None else finite(model.sense * conclusion.bound)
    rows = findings.conflict.rows or (_violated(run) if reason and not standing.feasible else [])
    numbers = sorted(set(model.constraint_of_row[rows].tolist()))
    conflict = [model.constraint(k)[0] for k in numbers[:MOST_CONSTRAINTS_LISTED]]
    bounds = findings.conflict.bounds
    bound_texts = [model.variables.bound_text(*end) for end in bounds[:MOST_CONSTRAINTS_LISTED]]

    sentences = _sentences(conclusion, reason, standing, bound)
    if members := [f"'{name}'" for name in conflict] + bound_texts:
        listed = listing(members, len(numbers) + len(bounds))
        if verdict == "infeasible":
            where = " where the objective is defined" * findings.conflict.needs_objective
            sentences.append(f"These cannot all hold{where}: {listed}. Relax one of them.")
        elif findings.conflict.rows:
            sentences.append(
                f"In conflict near it, given the bounds: {listed}. "
                "Relax one of these, or widen a bound."
            )
    if reason and verdict in ("locally_optimal", "feasible") and findings.obstacle:
        sentences.append(findings.obstacle)
    has_fit = model.fit and reason and standing.feasible
    fit, about_the_fit = fit_report(model, incumbent.x) if has_fit else (None, [])
    constraints = standing.constraints(MOST_CONSTRAINTS_LISTED)
    result = Result(
        verdict=verdict,
        feasible=standing.feasible,
        objective=standing.objective,
        violation=standing.violation,
        bound=bound,
        gap=None if conclusion.gap is None else finite(conclusion.gap),
        proof=proof,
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
    return with_sensitivity(result, standing, incumbent.x, run.structure)


def _concluded(
    run: Run, reason: StopReason | None, findings: Findings | None
) -> tuple[Findings, Standing, Conclusion, list[Fault]]:
    """The evidence that holds for this point, what follows from it, and any warnings why not."""
    model, incumbent, settings = run.model, run.incumbent, run.settings
    if findings is None or reason == "unbounded":
        findings = Findings((Certificate(run.bound, ""),) if reason is None else ())
    doubts = _met_only_by_tolerance(run) if reason and incumbent.feasible else []
    if doubts:
        findings = Findings(obstacle=_LEANS_ON_THE_TOLERANCE)
    elif settings.method != "auto" and not model.problem.outputs:
        findings = replace(findings, obstacle='Only the method "auto" makes proofs.')
    standing = Standing(model, incumbent.values, findings.sensitivity)
    gap = DEFAULT_GAP if settings.gap is None else settings.gap
    objective = incumbent.objective if standing.feasible else None
    return findings, standing, decide(objective, findings, gap, reason), doubts


def _sentences(
    conclusion: Conclusion, reason: StopReason | None, standing: Standing, bound: float | None
) -> list[str]:
    verdict = conclusion.verdict
    if conclusion.proof:
        how = _HOW[conclusion.proof]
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
    if bound is not None and conclusion.gap is not None and conclusion.gap < 1:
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
        "it. The problem is probably unbounded: look for a missing bound. So far out, rounding can "
        "also hide a violated constraint."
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
