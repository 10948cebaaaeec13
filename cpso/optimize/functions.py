"""Calls the user's functions on numbers, and reads what they return."""

from contextlib import suppress
from typing import Any

import numpy as np

from cpso.model.arrays import Floats
from cpso.optimize.task import OBJECTIVE, Task
from cpso.trials.calls import EndsTheSearch

_WATCHED_TRIALS = 5  # after each of the first so many, the traced constraints are checked again


class SharesState(EndsTheSearch):
    """A traced constraint reads what the objective leaves behind. Its argument is the name."""


def real_values(result: Any) -> Floats:
    """What a function returned, as floats. A complex result is outside its domain."""
    values = np.asarray(result)
    if values.dtype.kind == "c":
        values = np.where(values.imag == 0, values.real, np.nan)
    if result is None:
        raise TypeError("The function returned None. Return a number.")
    return np.array(values, dtype=float)


def _with_own_arrays(returned: Any) -> Any:
    """The function may fill the same array, such as its gradient, again at the next call."""
    if type(returned) in (tuple, list):
        return type(returned)(map(_with_own_arrays, returned))
    return returned.copy() if isinstance(returned, np.ndarray) else returned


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
        self._watched: dict[str, bytes] = {}
        self._checks_left = _WATCHED_TRIALS

    def returned(self, x: Floats, anew: bool = False) -> Any:
        """Whatever the objective returns. Only `anew` calls it again at the last or best point."""
        for point, returned in () if anew else (self._last, self._kept):
            if point == x.tobytes():
                return returned
        self.objective_calls += 1
        self._last = x.tobytes(), _with_own_arrays(self.task.objective.returned(x.copy()))
        return self._last[1]

    def keep_last(self) -> None:
        """The last point is the best so far, so it will be asked for again."""
        self._kept = self._last

    def value(self, name: str, x: Floats) -> Floats:
        call = self.task.calls[name]
        return self._read(name, self.returned(x) if name == OBJECTIVE else call.returned(x.copy()))

    def _read(self, name: str, returned: Any) -> Floats:
        return self._shaped(name, real_values(self.task.calls[name].read(returned)))

    def _shaped(self, name: str, values: Floats) -> Floats:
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

    def prepare_batch(self, points: list[dict[str, Any]]) -> None:
        """Calls each vectorized function once, with a column for each point.

        If that fails, the points are left to be called one by one, which shows the one at fault.
        """
        vectors = [
            x for x in map(self.task.box.vector, points) if x.tobytes() not in self._prepared
        ]
        if len(vectors) < 2:
            return
        with suppress(Exception):
            tables = {name: self._at_columns(name, vectors) for name in self._called}
            for k, x in enumerate(vectors):
                values = {name: self._shaped(name, table[:, k]) for name, table in tables.items()}
                self._prepared[x.tobytes()] = values
                self.objective_calls += 1

    def _at_columns(self, name: str, vectors: list[Floats]) -> Floats:
        call = self.task.calls[name]
        values = real_values(call.read(call.function(np.column_stack(vectors), *call.args)))
        if values.shape[-1:] != (len(vectors),):
            raise ValueError("A vectorized function must give a value for each column.")
        return values.reshape(-1, len(vectors))

    def watch(self, constraints: list[str]) -> None:
        """Notes their values at the start, which no later call of the objective may change."""
        self._watched = {name: self._at_the_start(name) for name in constraints}
        self._checks_left = _WATCHED_TRIALS

    def check_watched(self) -> None:
        """Raises SharesState."""
        self._checks_left -= 1
        for name, noted in self._watched.items() if self._checks_left >= 0 else ():
            if self._at_the_start(name) != noted:
                raise SharesState(name)

    @np.errstate(all="ignore")
    def _at_the_start(self, name: str) -> bytes:
        try:
            return self.value(name, self.task.box.start).tobytes()
        except Exception:
            return b""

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
        self.check_watched()
        return {name: values[name] for name in self.outputs}
