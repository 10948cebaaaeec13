"""The one place where evidence becomes a verdict, a bound and a gap."""

import math
from dataclasses import dataclass

from cpso.engine.core.findings import Certificate, Findings
from cpso.schema.result import StopReason, Verdict, weakest_verdict
from cpso.tolerances import SPENT_TOLERANCE


@dataclass(frozen=True)
class Conclusion:
    """What a result claims. The bound is in the sense of minimising."""

    verdict: Verdict
    bound: float | None = None
    gap: float | None = None
    proof: str | None = None


def decide(
    objective: float | None, findings: Findings, gap: float, reason: StopReason | None
) -> Conclusion:
    """`objective` is that of the best point, or None if no feasible point was found."""
    if objective is None:
        refuting = next((c for c in findings.certificates if c.bound == math.inf), None)
        if refuting and reason:
            return Conclusion("infeasible", proof=refuting.method)
        bounds = [c.bound for c in findings.certificates if math.isfinite(c.bound)]
        return Conclusion(weakest_verdict(False), max(bounds, default=None))
    if reason == "unbounded":
        return Conclusion("unbounded")
    unproved: Verdict = "locally_optimal" if findings.is_local_optimum else weakest_verdict(True)
    standing = [
        c
        for c in findings.certificates
        if c.bound > -math.inf and not is_contradicted(c, objective, findings.absolute_gap)
    ]
    if not standing:
        return Conclusion(unproved)
    bound = min(max(c.bound for c in standing), objective)
    share = relative_gap(objective, bound)
    proof = surest(standing, objective - allowed_gap(objective, gap, findings.absolute_gap))
    if proof is None or reason is None:
        return Conclusion(unproved, bound, share)
    return Conclusion("optimal", bound, share, proof.method)


def allowed_gap(objective: float, gap: float, absolute_gap: float) -> float:
    """The distance between objective and bound up to which a point is optimal."""
    return max(gap * abs(objective), absolute_gap)


def relative_gap(objective: float, bound: float) -> float:
    if bound >= objective:
        return 0.0
    return (objective - bound) / abs(objective) if objective else math.inf


def is_contradicted(certificate: Certificate, objective: float, absolute_gap: float) -> bool:
    """Whether a feasible point passes the bound by more than its tolerance can explain."""
    return certificate.bound > objective + allowed_gap(objective, SPENT_TOLERANCE, absolute_gap)


def surest(certificates: list[Certificate], enough: float) -> Certificate | None:
    """Among those whose bound is enough for a proof."""
    closing = (c for c in certificates if c.bound >= enough)
    return min(closing, key=lambda c: c.is_tentative, default=None)
