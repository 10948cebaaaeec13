"""What passes between a run and its sidecar. Each order is answered by one report."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from cpso.model.arrays import Floats


@dataclass(frozen=True)
class Order:
    """For the solver's next turn. Values are those of its own objective."""

    work: float = math.inf
    """Report when the work in all reaches this."""
    enough: float = math.inf
    """Or when the bound does."""
    objective: float = math.inf
    point: Floats | None = None
    """Of the best point known, if that is new."""
    at_each_point: bool = True
    """Also report as soon as a better point is found."""


@dataclass(frozen=True)
class Report:
    ended: bool = False
    bound: float = -math.inf
    """Infinite if there is no feasible point."""
    points: list[Floats] = field(default_factory=list)
    """The best that were found since the last report."""
    duals: Floats | None = None
    work: float = 0.0
    past_root: bool = False
    pivots: int = 0


Channel = Callable[[Report], Order | None]
"""Sends a report, and waits. None means that the solver is to stop."""


class Task(Protocol):
    def run(self, channel: Channel) -> Report:
        """Works in the sidecar, and returns the last report."""
