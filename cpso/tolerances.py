"""The numerical tolerances that decide what is claimed, each with its reason.

A constant that only steers a search, such as a step length, stands beside the code that it steers.
"""

# Floating point

EPSILON = 2.0**-52
"""The relative distance between neighbouring numbers."""
ROUNDING = 1e-14
"""The share of its terms by which the computed value of a short formula may be wrong."""
FUNCTION_ROUNDING = 1e-13
"""The relative error allowed for one function such as exp or pow, at any argument."""
UNDERFLOW, OVERFLOW = 1e-200, 1e300
"""Interval arithmetic keeps no end of a size outside these, where digits would be lost. The first
leaves room for a product with a small coefficient."""

# Feasibility

EXACT = 1e-9
"""A solved point meets a constraint exactly if it misses by less than this share of the
constraint's usual size. Such a point beats any that needs the user's `tolerance`."""
PRINTED_DATA = 1e-7
"""Constraints may disagree by this much because their numbers were printed with few digits."""
INTEGRALITY = 1e-6
"""A computed value that is this near to a whole number is taken for it."""

# Objectives

DEFAULT_GAP = 1e-4
ABSOLUTE_GAP_SHARE, LARGEST_ABSOLUTE_GAP = 1e-9, 1e-6
"""The default `absolute_gap` is this share of the objective's scale, and at most this."""
SAME_OPTIMUM = 1e-6
"""Two local solves whose objectives differ by less than this share have found one optimum."""
NOISE = 1e-11
"""Near zero, a difference of this share of the objective's scale is no gain."""
SPENT_TOLERANCE = 2e-5
"""The share of the objective that a point may gain by missing constraints within the tolerance.
A point that passes a bound by more shows that the bound is wrong."""

# SCIP and HiGHS. Their tolerances are absolute, in the units of the model that they are given.

SOLVER_FEASIBILITY = 1e-6
"""SCIP's `numerics/feastol`, and HiGHS's `mip_feasibility_tolerance`, by which it also prunes."""
SOLVER_OPTIMALITY = 1e-7
"""Both take a smaller reduced cost for zero: `numerics/dualfeastol`."""
SOLVER_ZERO = 1e-9
"""SCIP's `numerics/epsilon`: it takes a smaller number for zero, and drops such a coefficient."""
SOLVER_HUGE, SOLVER_INFINITY = 1e15, 1e20
"""SCIP's `numerics/hugeval` and `numerics/infinity`; HiGHS's `large_matrix_value` and
`infinite_bound`."""
NARROW_SPAN, WIDE_SPAN = 1e6, 1e9
"""Their bound counts if every number in the scaled model is within the first factor of 1, which
keeps it clear of the tolerances above. Up to the second, a second solve must agree."""
