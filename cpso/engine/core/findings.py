"""The evidence that a search hands in. `verdict.decide` says what follows from it."""

from dataclasses import dataclass, field

from cpso.reporting.points import Sensitivity


@dataclass(frozen=True)
class Certificate:
    """No feasible point is better than `bound`. If that is infinite, there is none."""

    bound: float
    method: str
    is_tentative: bool = False
    """It rests on SCIP's word, and the search should try to beat it before the run ends."""


@dataclass(frozen=True)
class Conflict:
    """Rows and bounds that cannot all hold."""

    rows: list[int] = field(default_factory=list)
    bounds: list[tuple[int, bool]] = field(default_factory=list)
    """Variables, each with whether it is the upper bound that takes part."""
    needs_objective: bool = False
    """They may hold together at points where the objective is undefined."""


@dataclass(frozen=True)
class Findings:
    """What is known of the best point and of the problem, beyond that point's values."""

    certificates: tuple[Certificate, ...] = ()
    absolute_gap: float = 0.0
    is_local_optimum: bool = False
    sensitivity: Sensitivity | None = None
    conflict: Conflict = field(default_factory=Conflict)
    obstacle: str | None = None
    """In sentences: what stood in the way of a proof, and what would allow one."""
    runaway: int | None = None
    """A variable along which the objective may improve without limit."""
