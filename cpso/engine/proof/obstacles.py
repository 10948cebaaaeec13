"""Says what stood in the way of a proof, and what would allow one."""

from collections.abc import Iterable

import numpy as np

from cpso.bounds.span import Span
from cpso.engine.core.problem import SearchProblem
from cpso.model.arrays import Ints
from cpso.reporting.points import listing

_TOO_LARGE = "A proof would need a smaller model, or one whose formulas are less deeply nested."
_CONTRADICTED = (
    "A point was found that passes SCIP's bound, so that bound is not used. "
    "Tighter bounds on the variables may allow a proof."
)
TOO_FINE = (
    "Rounding and the solvers' tolerances keep the bound from coming near enough for a proof. "
    'A larger "gap" or "absolute_gap" would allow one, and so may variables counted from a '
    "nearby origin."
)
_NAMED = 5


def chief(problem: SearchProblem, known: Iterable[str | None], is_contradicted: bool) -> str:
    """Given the obstacle that each prover met."""
    prove = problem.settings.prove
    if prove is False:
        return 'No proof was sought, because "prove" is false.'
    if problem.structure.form is None:
        return _TOO_LARGE
    if obstacle := _CONTRADICTED if is_contradicted else next(filter(None, known), None):
        return obstacle
    if lacking := _lacking_bounds(problem):
        return lacking
    effort = "a longer time limit" if prove else '"prove": true'
    return (
        "The run ended before a bound came near enough for a proof. "
        f'Tighter bounds on the variables, a larger "gap", or {effort} may allow one.'
    )


def _lacking_bounds(problem: SearchProblem, among: Ints | None = None) -> str:
    """Names those of these variables, or else of the nonlinear ones, that have an open side."""
    form, box = problem.structure.form, problem.box
    if among is None:
        outputs = np.ones(1 + problem.program.row_count, dtype=bool)
        among = np.flatnonzero(form.nonlinear_in(outputs) if form else [])
    lacking = among[(box.open_below | box.open_above)[among]]
    return f"A proof needs a lower and an upper bound on {_names(problem, lacking)}." * bool(
        lacking.size
    )


def _names(problem: SearchProblem, variables: Ints) -> str:
    shown = problem.source_variables[variables[:_NAMED]].tolist()
    return listing([problem.variables.label(j) for j in shown], variables.size)


def inexpressible(problem: SearchProblem, reason: str) -> str:
    return (
        f"SCIP, which makes most proofs, cannot take this model: {reason}. A proof needs it "
        "written another way, or so few variables that interval arithmetic can make one. "
        + _lacking_bounds(problem)
    ).strip()


def out_of_range(problem: SearchProblem, span: Span) -> str:
    """For a model whose numbers SCIP and HiGHS cannot be trusted with."""
    involved = np.array([j for j in span.variables if j < problem.domain.size], dtype=np.intp)
    if lacking := _lacking_bounds(problem, involved):
        return lacking
    names = _names(problem, involved)
    operation = {"mul": "a product", "div": "a quotient", "pow": "a power"}.get(span.operation)
    numbers = (
        f"the values in {operation or span.operation}" if span.operation else "the coefficients"
    )
    where = f" on {names}" if names else ""
    return (
        f"There is no proof because {numbers} span too wide a range for SCIP and HiGHS to be "
        f"exact. Tighter bounds{where} or smaller penalties may allow one."
    )
