"""Adds the sensitivity report to a result: what each bound, cost and limit is worth."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from cpso.analysis.structure import Structure
from cpso.model.arrays import Floats
from cpso.model.labels import keyed
from cpso.model.model import Model
from cpso.reporting.points import Standing, finite
from cpso.reporting.ranging import Linear, Ranging, TooLarge, ranging
from cpso.reporting.reduced_costs import reduced_costs
from cpso.schema.errors import Fault
from cpso.schema.result import ConstraintReport, Result

# Past either, the report would hold up the answer, and is worked out only on request.
_MOST_UNASKED = 500  # variables, or constraints
_MOST_TERMS_UNASKED = 600_000  # a full matrix of that size has fewer
_ROUNDING = 1e-12  # of a number, after a solve with the basis
_SAME_PRICE = 1e-6
_TOO_LARGE = Fault(
    pointer="/constraints",
    detail="The model is too large for the ranges of its costs and prices. To see the effect of "
    "one change, solve it again with that change, or run a study.",
)


def with_sensitivity(
    result: Result,
    standing: Standing,
    point: Floats,
    structure: Structure | None = None,
    *,
    on_request: bool = False,
) -> Result:
    """`standing` is that of the result's point, and lists the same constraints.

    The `structure` of the model's program is worked out anew unless it is given.
    """
    model, reports = standing.model, standing.with_sides(result.constraints, point)
    result = result.model_copy(update={"constraints": reports, "sensitivity_omitted": False})
    has_one_objective = model.size.objectives == 1 and not model.problem.outputs
    if not (result.stop_reason and result.feasible and has_one_objective):
        return result
    is_optimum = result.verdict in ("optimal", "locally_optimal")
    is_large = max(point.size, standing.slack.size) > _MOST_UNASKED
    if not on_request and (is_large or model.program.terms > _MOST_TERMS_UNASKED):
        has_a_report = is_optimum or standing.sensitivity is not None
        return result.model_copy(update={"sensitivity_omitted": has_a_report})

    found = None
    if is_optimum and (linear := _as_linear(structure or Structure(model.program))):
        result.costs = _shaped(model, model.sense * linear.cost)
        try:
            found = ranging(linear, point)
        except TooLarge:
            result.warnings = [*result.warnings, _TOO_LARGE]
        if found:
            result.cost_ranges = _cost_ranges(model, linear.cost, found.cost_changes)
            result.constraints = _priced(standing, reports, found)
    if found:
        reduced = found.reduced_costs
    elif standing.sensitivity is not None:
        reduced = reduced_costs(model.program, point, standing.sensitivity)
    else:
        reduced = np.full(point.size, np.nan)
    result.reduced_costs = _shaped(model, model.sense * reduced)
    return result


def _as_linear(structure: Structure) -> Linear | None:
    program, domain = structure.program, structure.program.domain
    if domain.has_discrete or (form := structure.form) is None:
        return None
    if not form.is_linear.all() or form.hides_atoms:
        return None
    matrix = form.outputs.matrix(domain.size)
    return Linear(
        matrix[[0]].toarray()[0],
        csr_array(matrix[1:]),
        form.outputs.offset[1:],
        program.equality,
        (domain.lower, domain.upper),
    )


def _shaped(model: Model, values: Floats) -> dict[str, Any]:
    """Like `x`, with null for what is not finite. A further dimension stays a list."""
    numbers = np.where(np.isfinite(values), values + 0.0, None)  # type: ignore[call-overload]
    return {
        name: keyed(
            numbers[block.span].reshape(block.shape + values.shape[1:]).tolist(), block.axes
        )
        for name, block in model.variables.blocks.items()
    }


def _cost_ranges(model: Model, cost: Floats, changes: Floats) -> dict[str, Any]:
    return _shaped(model, np.sort(model.sense * _moved(cost[:, None], changes)))


def _moved(number: Floats, changes: Floats) -> Floats:
    """The ends of a range. One that is zero but for rounding is zero."""
    ends = number + changes
    return np.where(np.abs(ends) <= _ROUNDING * np.abs(number), 0.0, ends)


def _agree(price: float | None, other: float) -> bool:
    return price is not None and math.isclose(price, other, rel_tol=_SAME_PRICE)


def _priced(
    standing: Standing, reports: list[ConstraintReport], found: Ranging
) -> list[ConstraintReport]:
    """With the prices of the basis, so that each price and its range belong together."""
    model, count = standing.model, standing.slack.size
    owner, rises = model.constraint_of_row, model.rise_of_row
    prices = np.bincount(owner, model.sense * rises * found.multipliers, count)
    rows = standing.tightest_rows
    # Where two links of a chain have a price, no one limit has the range.
    priced_links = np.bincount(owner, found.multipliers != 0, count)
    has_a_range = np.isfinite(prices) & (priced_links == (found.multipliers[rows] != 0))
    limits = np.full(count, np.nan)
    numbers = standing.listed(len(reports))
    limits[numbers] = [np.nan if report.limit is None else report.limit for report in reports]
    ends = np.sort(_moved(limits[:, None], -rises[rows, None] * found.right_side_changes[rows]))
    has_a_range &= np.isfinite(limits)
    # A basis that no change of a limit keeps says nothing of its price. The search's own stands.
    is_void = np.ptp(found.right_side_changes[rows], axis=1) <= _ROUNDING * np.abs(limits)
    return [
        report
        if is_void[k] and not _agree(report.shadow_price, prices[k])
        else report.model_copy(
            update={
                "shadow_price": finite(prices[k]),
                "price_range": list(map(finite, ends[k])) if has_a_range[k] else None,
            }
        )
        for k, report in zip(numbers.tolist(), reports, strict=True)
    ]
