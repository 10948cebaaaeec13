"""Takes out of each row the numbers that are too small or too large for a solver to respect.

No point within the ranges of the unknowns is cut off.
"""

import numpy as np

from cpso.analysis.affine import Affine
from cpso.analysis.propagation import row_ranges
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.tolerances import SOLVER_FEASIBILITY, SOLVER_ZERO

_BIG_M = 100.0  # a coefficient is shrunk if it is this many times larger than it need be
_OF_THE_GAP = 1e-2  # all of the objective's terms that are left out may be worth this much


def relaxed_rows(
    outputs: Affine, errors: Floats, equality: Mask, ranges: Bounds, integer: Mask, allowed: float
) -> tuple[Affine, Bounds]:
    """The outputs without their constants, and the limits of each.

    `errors` are those of the constants. The objective's upper limit is minus its constant.
    """
    two_sided = np.append(False, equality)
    outputs = _with_small_big_m(
        outputs, ~two_sided & (np.arange(outputs.size) > 0), ranges, integer
    )
    rows, sizes = outputs.rows, np.abs(outputs.values)
    least, most = outputs.term_ranges(*ranges)
    variation, reach = most - least, np.maximum(-least, most)
    largest = np.zeros(outputs.size)
    np.maximum.at(largest, rows, np.where(variation > 0, np.minimum(sizes, variation), 0.0))
    limit = SOLVER_FEASIBILITY * largest
    limit[0] = min(limit[0], _OF_THE_GAP * allowed / max(outputs.counts[0], 1))
    is_slight = (sizes <= limit[rows]) | (reach <= limit[rows])
    dropped = ((variation <= limit[rows]) & is_slight) | (variation == 0)
    # A solver is given the ranges of the variables alone. If x*y <= 0 is all that holds x*y at
    # zero, it must be told that constraint.
    dropped &= ~((variation == 0) & (outputs.columns >= integer.size) & (rows > 0))

    low, high = row_ranges(outputs.where(dropped), *ranges)
    errors = np.where(outputs.any(dropped), np.maximum(errors, outputs.rounding * abs(low)), errors)
    # An error far inside the solvers' own tolerance would only turn an equality into a range.
    errors = np.where(errors > SOLVER_ZERO * largest, errors, 0.0)
    is_point = two_sided & (high - low <= SOLVER_ZERO * largest)
    low, high = np.where(is_point, low / 2 + high / 2, [low, high])
    kept = outputs.where(~dropped)
    bare = Affine(kept.rows, kept.columns, kept.values, np.zeros(outputs.size))
    return bare, (np.where(two_sided, -high - errors, -np.inf), errors - low)


def _with_small_big_m(outputs: Affine, one_sided: Mask, ranges: Bounds, integer: Mask) -> Affine:
    """Coefficient tightening (Savelsbergh, 1994).

    If one step of a whole-number variable makes its row idle, then a step that only just does so
    allows the same whole-number points.
    """
    rows, columns, values = outputs.rows, outputs.columns, outputs.values
    is_whole = np.append(integer, np.zeros(ranges[0].size - integer.size, dtype=bool))[columns]
    excess = row_ranges(outputs, *ranges)[1]
    idle = one_sided & (excess < 0)
    shrinks = (
        is_whole & one_sided[rows] & (excess[rows] > 0) & (abs(values) > _BIG_M * excess[rows])
    )
    if not (shrinks.any() or idle.any()):
        return outputs
    shrunk = np.where(shrinks, np.copysign(excess[rows], values), values)
    worst = np.where(shrinks, np.where(values > 0, ranges[1][columns], ranges[0][columns]), 0.0)
    moved = (values - shrunk) * worst
    rounding = outputs.rounding * (outputs.total(abs(moved)) + abs(outputs.offset))
    offset = outputs.offset + outputs.total(moved) - rounding * outputs.any(moved != 0)
    return Affine(rows, columns, shrunk, np.where(idle, -1.0, offset)).where(~idle[rows])
