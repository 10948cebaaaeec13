"""What a search knows of its best point, beyond that point's values."""

import math
from dataclasses import dataclass, field

from cpso.reporting.points import Sensitivity

DEFAULT_GAP = 1e-4


@dataclass(frozen=True)
class Conflict:
    rows: list[int] = field(default_factory=list)
    bounds: list[tuple[int, bool]] = field(default_factory=list)
    """Variables, each with whether it is the upper bound that takes part."""


@dataclass(frozen=True)
class Findings:
    sensitivity: Sensitivity | None = None
    is_local_optimum: bool = False
    gap: float | None = None
    proof: str | None = None
    """How the point was proved optimal or, if it is not feasible, the problem infeasible."""
    conflict: Conflict = field(default_factory=Conflict)
    unbounded_variables: list[int] = field(default_factory=list)
    """Those whose missing bounds stood in the way of a proof."""
    runaway: int | None = None
    """A variable along which the objective may improve without limit."""


@dataclass(frozen=True)
class Certificate:
    """No feasible point is better than `bound`. If that is infinite, there is none."""

    bound: float
    method: str
    is_tentative: bool = False
    """It comes from a long computation in floating point, and the search should try to beat it."""


def relative_gap(objective: float, bound: float, resolution: float) -> float:
    """An objective within `resolution` of zero is zero, and so is a bound that near to it."""
    if bound >= objective:
        return 0.0
    scale = gap_scale(objective, resolution)
    return (objective - bound) / scale if scale else math.inf


def gap_scale(objective: float, resolution: float) -> float:
    return abs(objective) if abs(objective) > resolution else resolution / DEFAULT_GAP
