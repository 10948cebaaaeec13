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


def real_values(result: Any) -> Floats:
    """What a function returned, as floats. A complex result is outside its domain."""
    values = np.asarray(result)
    if values.dtype.kind == "c":
        values = np.where(values.imag == 0, values.real, np.nan)
    if result is None:
        raise TypeError("The function returned None. Return a number.")
    return np.array(values, dtype=float)


class Functions:
    """Calls the user's functions on numbers. As the `evaluate` of a solve, it gives `outputs`."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.outputs: list[str] = []
        self.objective_calls = 0
        """A solve may call copies of this object in other processes, so its trials are added."""
        self.reused_trials = 0
        self._last: tuple[bytes, Any] = b"", None
        self._kept = self._last
        self._prepared: dict[bytes, dict[str, Floats]] = {}

    def returned(self, x: Floats) -> Any:
        """Whatever the objective returns. It is not called twice in a row at one point."""
        if x.tobytes() == self._kept[0]:
            return self._kept[1]
        if x.tobytes() != self._last[0]:
            self.objective_calls += 1
            self._last = x.tobytes(), self.task.objective.returned(x.copy())
        return self._last[1]

    def keep_last(self) -> None:
        """The last point is the best so far, so it will be asked for again."""
        self._kept = self._last

    def value(self, name: str, x: Floats) -> Floats:
        call = self.task.calls[name]
        return self._read(name, self.returned(x) if name == OBJECTIVE else call.returned(x.copy()))

    def _read(self, name: str, returned: Any) -> Floats:
        values = real_values(self.task.calls[name].read(returned))
        if name != OBJECTIVE or self.task.observed is not None:
            return values.ravel()
        if values.size != 1:
            raise ValueError("The user-provided objective function must return a scalar value.")
        return values.reshape(())

    def violation(self, x: Floats) -> float:
        """The most by which a constraint is broken."""
        excesses = [np.zeros(1)]
        for name, row in self.task.constraints.items():
            values = self.value(name, x) if name in self.task.calls else np.ravel(row.values @ x)
            excesses += [row.lower - values, values - row.upper]
        return float(np.concatenate(excesses).max())

    def prepare(self, x: Floats) -> dict[str, Floats]:
        """The outputs at a point, kept for the solve that will ask for them."""
        values = {name: self.value(name, x) for name in self._called}
        self._prepared = {x.tobytes(): values}
        return {name: values[name] for name in self.outputs}

    @property
    def _called(self) -> list[str]:
        """A constraint may read what the objective has just computed, so that is always called."""
        return list(dict.fromkeys([OBJECTIVE, *self.outputs]))

    def __call__(self, named: dict[str, Any]) -> dict[str, Floats]:
        x, calls = self.task.box.vector(named), self.task.calls
        if values := self._prepared.pop(x.tobytes(), None):
            self.reused_trials += 1
        else:
            # A function may change its argument, so each gets a copy.
            values = {n: self._read(n, calls[n].returned(x.copy())) for n in self._called}
        return {name: values[name] for name in self.outputs}
