"""A problem given as Python functions, after its arguments have been read."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cpso.model.arrays import Floats, Mask
from cpso.tracing.paths import Call

OBJECTIVE = "objective"


@dataclass(frozen=True)
class Box:
    """The variables: one vector with bounds, some of whose elements may be whole numbers."""

    lower: Floats
    upper: Floats
    integer: Mask
    given_start: Floats | None

    @cached_property
    def start(self) -> Floats:
        """The given start, or else the centre, as an allowed point."""
        if self.given_start is not None:
            return self.nearest(self.given_start)
        is_bounded = np.isfinite(self.lower) & np.isfinite(self.upper)
        ends = np.where(is_bounded, [self.lower, self.upper], 0.0)
        return self.nearest(ends[0] / 2 + ends[1] / 2)

    @cached_property
    def blocks(self) -> dict[str, Mask]:
        """The document's variables, each with the elements that it holds. Each has one type."""
        if self.integer.all() or not self.integer.any():
            return {"x": np.ones(self.integer.size, dtype=bool)}
        return {"x_real": ~self.integer, "x_integer": self.integer}

    def nearest(self, points: Floats) -> Floats:
        return np.clip(np.where(self.integer, np.rint(points), points), self.lower, self.upper)

    def vector(self, named: dict[str, Any]) -> Floats:
        """From a result's `x`."""
        x = np.empty(self.lower.size)
        for name, members in self.blocks.items():
            x[members] = named[name]
        return x

    def named(self, x: Floats) -> dict[str, Any]:
        return {name: x[members].tolist() for name, members in self.blocks.items()}

    def declarations(self) -> dict[str, Any]:
        return {name: self._declaration(members) for name, members in self.blocks.items()}

    def _declaration(self, members: Mask) -> dict[str, Any]:
        declaration: dict[str, Any] = {"shape": [int(members.sum())]}
        if self.integer[members].any():
            declaration["type"] = "integer"
        for side, bounds in (("lower", self.lower[members]), ("upper", self.upper[members])):
            listed = [bound if abs(bound) < np.inf else None for bound in bounds.tolist()]
            if np.isfinite(bounds).any():
                declaration[side] = listed[0] if len(set(listed)) == 1 else listed
        return declaration


@dataclass(frozen=True)
class Limited:
    """A constraint: values that must lie between `lower` and `upper`."""

    values: Any
    """A function of the point, or a matrix, dense or sparse, that multiplies the point."""
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Task:
    """Minimize the objective; or, with `observed`, its squared distance from those values."""

    box: Box
    objective: Call
    constraints: dict[str, Limited] = field(default_factory=dict)
    observed: Floats | None = None

    @cached_property
    def calls(self) -> dict[str, Call]:
        """The user's functions by name, in the order in which they are called at a point."""
        functions = {n: c.values for n, c in self.constraints.items() if isinstance(c.values, Call)}
        return {OBJECTIVE: self.objective, **functions}
