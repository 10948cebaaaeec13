"""How a local solver's run ended."""

from dataclasses import dataclass
from enum import Enum

from cpso.model.arrays import Floats


class Status(Enum):
    CONVERGED = "it passed its own test of optimality"
    LIMIT = "it was still at work"
    INFEASIBLE = "it found no way to meet the rows from there"
    FAILED = "its arithmetic broke down"


@dataclass(frozen=True)
class Outcome:
    x: Floats
    status: Status
    duals: Floats | None = None
    """A multiplier for each row, in the program's own units."""
