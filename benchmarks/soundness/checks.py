"""Solves a generated model, and holds every claim against what is known of it."""

import math
import random
from dataclasses import dataclass

from benchmarks.soundness import convex, linear, nonconvex, rules
from benchmarks.soundness.cases import Case, disguised
from cpso.engine.auto import AutoSearch
from cpso.engine.core.findings import Certificate
from cpso.engine.core.run import Run
from cpso.engine.driver import run
from cpso.engine.provers.enumeration import Enumeration
from cpso.engine.provers.trees import IntervalBranching, LinearBranching
from cpso.lowering.checking import check
from cpso.schema.result import Result

FAMILIES = [*linear.FAMILIES, *convex.FAMILIES, *nonconvex.FAMILIES, *rules.FAMILIES]
_OWN_PROVERS = (Enumeration, LinearBranching, IntervalBranching)
_GAP, _LARGEST_ABSOLUTE_GAP = 1e-4, 1e-6  # as documented, and not read from the solver
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Outcome:
    """One model's run."""

    seed: int
    family: str
    result: Result
    fault: str | None
    is_solved: bool

    @property
    def is_proved(self) -> bool:
        return self.result.verdict in ("optimal", "infeasible")


def generated(seed: int, name: str | None = None) -> tuple[str, Case]:
    """Of the family with this name, or else of the one whose turn it is."""
    named = (family for family in FAMILIES if family.__name__ == name)
    rng, family = random.Random(seed), next(named, FAMILIES[seed % len(FAMILIES)])
    return family.__name__, disguised(family(rng), rng)


def examined(
    seed: int, name: str | None = None, solvers_only: bool = False, **settings: object
) -> Outcome:
    """Also checks each bound that a later point would have withdrawn from the result.

    With `solvers_only`, proofs are left to SCIP and HiGHS, as they are on a larger model.
    """
    idle = {kind: type("Idle", (kind,), {"ended": True}) for kind in _OWN_PROVERS if solvers_only}
    (family, case), certificates = generated(seed, name), list[Certificate]()

    def watched(run: Run) -> AutoSearch:
        search = AutoSearch(run, idle)
        ledger, enter = search.claims.ledger, search.claims.ledger.enter
        certificates.extend(ledger.certificates)

        def noted(certificate: Certificate | None) -> None:
            certificates.extend(filter(None, [certificate]))
            enter(certificate)

        ledger.enter = noted
        return search

    result = run(check(case.problem | {"settings": {"seed": seed, **settings}}), search=watched)
    # A bound of infinity is only a hint, until it is proved again with the tolerance.
    faults = [false_bound(case, c.bound, c.method) for c in certificates if c.bound < math.inf]
    fault = next(filter(None, [false_claim(case, result), *faults]), None)
    return Outcome(seed, family, result, fault, _is_solved(case, result))


def false_bound(case: Case, bound: float, method: str) -> str | None:
    if case.best is not None and bound > case.best + case.error + _ROUNDING * abs(case.best):
        return f"the bound {bound!r} by {method} cuts off a point at {case.best!r}"
    return None


def false_claim(case: Case, result: Result) -> str | None:
    verdict, best = result.verdict, case.best
    if best is None:
        return f"{verdict}, but no point is feasible" if result.feasible else None
    if verdict in ("infeasible", "unbounded"):
        return f"{verdict}, but the optimum is at most {best!r}"
    if result.bound is not None and (fault := false_bound(case, case.sense * result.bound, "all")):
        return fault
    if not result.feasible:
        return None
    objective = case.sense * result.objective
    distance = math.inf if result.bound is None else objective - case.sense * result.bound
    if result.gap is not None and result.gap * abs(objective) < distance * (1 - _ROUNDING):
        return f"the gap {result.gap!r} understates the distance {distance!r}"
    if verdict == "optimal" and distance > max(_GAP * abs(objective), _LARGEST_ABSOLUTE_GAP):
        return f"optimal at {objective!r}, with the bound {result.bound!r}"
    excess = objective - best - case.error
    is_off = excess > max(10 * _GAP * abs(best), _LARGEST_ABSOLUTE_GAP)
    if verdict == "locally_optimal" and case.is_convex and is_off:
        return f"locally optimal at {objective!r} on a convex model, whose optimum is {best!r}"
    return None


def _is_solved(case: Case, result: Result) -> bool:
    if case.best is None or not result.feasible:
        return case.best is None and not result.feasible
    return case.sense * result.objective <= case.best + 2 * _GAP * abs(case.best) + 1e3 * case.error
