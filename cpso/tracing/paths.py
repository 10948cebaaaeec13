"""Calls a function on symbols once for each way through its branches, and merges the results."""

import dis
import random
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import monotonic
from types import TracebackType
from typing import Any

import numpy as np

from cpso.tracing import dispatch
from cpso.tracing.graph import Node, Unsupported
from cpso.tracing.private_copy import PrivateCopy
from cpso.tracing.recording import MOST_PATHS, TOO_MANY_PATHS, Abandoned, Algebra, Recording
from cpso.tracing.sources import is_users, place_of
from cpso.tracing.stand_ins import StandIns
from cpso.tracing.symbols import FLOAT, Array, as_symbol

# Two results are compared down to this depth for a part that they share.
_MOST_FACTORED = 200


class Untraceable(ValueError):
    """A function has no formula that can be trusted. The message says which line is in the way."""


def as_it_is(returned: Any) -> Any:
    return returned


@dataclass(frozen=True)
class Call:
    """A user's function, and how it is called at a point."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    invoke: Callable[[Callable[..., Any], Any, tuple[Any, ...]], Any]
    """Calls the function, given it, the point and the further arguments."""
    read: Callable[[Any], Any] = as_it_is
    """From what the function returned to the number or array that counts."""
    is_cost: bool = False
    """Whether a result of infinity means that the point is not allowed."""

    def returned(self, x: Any) -> Any:
        return self.invoke(self.function, x, self.args)


@dataclass(frozen=True)
class Formula:
    """What a function computes. With a `doubt`, it may guide a search but cannot carry a proof."""

    node: Node
    domain: Node | None
    """1 where the function has a value, and 0 on the paths that raise, or return NaN."""
    doubt: str | None


@dataclass(frozen=True)
class _Outcome:
    """What some paths give: a value, and the condition under which there is one."""

    value: Node | None
    exists: Node


def formula_of(call: Call, algebra: Algebra, point: Node, deadline: float) -> Formula:
    """Raises Untraceable. `point` is the vector of variables, and `deadline` a monotonic time."""
    with np.errstate(all="ignore"), algebra.graph.limited():
        plain = _Explorer(call, algebra, point, deadline, buffers=False)
        try:
            return plain.formula()
        except Untraceable:
            if not plain.could_use_buffers or algebra.graph.is_full:
                raise
        return _Explorer(call, algebra, point, deadline, buffers=True).formula()


class _Explorer:
    """Follows the paths through one function, depth first."""

    def __init__(
        self, call: Call, algebra: Algebra, point: Node, deadline: float, buffers: bool
    ) -> None:
        self.call, self.algebra, self.graph, self.point = call, algebra, algebra.graph, point
        self.deadline, self.buffers = deadline, buffers
        self.true = self.graph.one
        self.paths = 1
        self.could_use_buffers = self.may_hide_nan = False
        self.doubt: str | None = None
        self.failure = ""

    def formula(self) -> Formula:
        first_node = len(self.graph.nodes)
        try:
            outcome = self._from(*self._path({}), settled=0)
        except Unsupported as error:
            raise Untraceable(f"the function {error}") from None
        if outcome.value is None:
            raise Untraceable(self.failure)
        computed = [outcome.value, outcome.exists, *self.graph.nodes[first_node:]]
        if self.may_hide_nan and not self.doubt:
            ranges = self.algebra.ranges
            if not all(part.is_constant or ranges.is_defined(part) for part in computed):
                self.doubt = (
                    "the function may turn NaN into a number, and the bounds do not rule NaN out"
                )
        return Formula(
            outcome.value, None if outcome.exists is self.true else outcome.exists, self.doubt
        )

    def _from(self, recording: Recording, outcome: _Outcome, settled: int) -> _Outcome:
        """The outcome of all paths that share the first `settled` decisions of this one."""
        decisions = list(recording.decisions.items())
        self.paths += len(decisions) - settled
        if self.paths > MOST_PATHS:
            raise Untraceable(f"{recording.last_branch} {TOO_MANY_PATHS}")
        for position in reversed(range(settled, len(decisions))):
            if monotonic() > self.deadline:
                raise Untraceable(f"{recording.last_branch} has branches that take too long")
            condition, side = decisions[position]
            forced = [*decisions[:position], (condition, not side)]
            other_recording, other = self._path(dict(forced))
            if list(other_recording.decisions.items())[: position + 1] != forced:
                raise Untraceable(
                    f"{recording.last_branch} depends on the function's earlier calls"
                )
            other = self._from(other_recording, other, position + 1)
            outcome = self._merged(condition, *((outcome, other) if side else (other, outcome)))
        return outcome

    def _path(self, forced: dict[Node, bool]) -> tuple[Recording, _Outcome]:
        """Follows one path twice, since only a path that repeats itself has a formula."""
        recording, outcome, random_state = self._run(forced)
        second_recording, second_outcome, second_state = self._run(forced)
        if random_state != second_state:
            raise Untraceable("the function draws random numbers")
        if (recording.decisions, outcome) != (second_recording.decisions, second_outcome):
            raise Untraceable("the function computes something else each time that it is called")
        return recording, outcome

    def _run(self, forced: dict[Node, bool]) -> tuple[Recording, _Outcome, list[Any]]:
        """Also gives the state of the random generators after the call."""
        recording = Recording(self.algebra, forced, dispatch.call)
        stand_ins = StandIns(recording, self.buffers)
        copier = PrivateCopy(stand_ins, self.call.function)
        value, obstacle = None, None
        try:
            value = self._call_on_symbols(recording, copier)
        except Abandoned:
            pass
        except Unsupported as error:
            obstacle = f"{_place_of(error)} {error}"
        except Exception as error:
            what = f"raised {type(error).__name__} when called on symbols: {_brief(error)}"
            self.failure = f"{_place_of(error)} {what}"
            obstacle = None if _is_deliberate(error) and recording.decisions else self.failure
        finally:
            recording.is_open = False
        self.could_use_buffers |= stand_ins.could_use_buffers
        if recording.unprinted and value is not None:
            obstacle = f"{recording.unprinted[0][1]} turns a value into text"
        if obstacle := recording.obstacle or obstacle:
            raise Untraceable(obstacle)
        self.may_hide_nan |= recording.may_hide_nan
        self.doubt = self.doubt or recording.doubt
        if copier.handler and not self.doubt:
            self.doubt = f"the function at {copier.handler} catches exceptions"
        if copier.identity_test and recording.has_python_numbers and not self.doubt:
            self.doubt = f"the function at {copier.identity_test} has `is True` or `is False`"
        return recording, self._outcome(value), _random_state(copier.shared)

    def _call_on_symbols(self, recording: Recording, copier: PrivateCopy) -> Node:
        function, args = copier.callable(self.call.function), copier.of(self.call.args)
        result = self.call.invoke(function, Array(recording, self.point, FLOAT), args)
        if result is None:
            raise Unsupported("returns None")
        return as_symbol(recording, self.call.read(result)).node

    def _outcome(self, value: Node | None) -> _Outcome:
        if value is not None and value.is_constant and not np.isfinite(value.value).all():
            is_failure = np.isnan(value.value).any() or (
                self.call.is_cost and value.value.max() > 0
            )
            if not is_failure:
                raise Untraceable("the function returns infinity")
            value, self.failure = None, "the function returns NaN or infinity at every point"
        return _Outcome(value, self.graph.zero if value is None else self.true)

    def _merged(self, condition: Node, yes: _Outcome, no: _Outcome) -> _Outcome:
        exists = self.algebra.where(condition, yes.exists, no.exists)
        if yes.value is None or no.value is None:
            return _Outcome(yes.value or no.value, exists)
        if yes.value.shape != no.value.shape:
            if yes.value.value.size != 1 or no.value.value.size != 1:
                raise Untraceable("the shape of the function's result depends on a branch")
            yes, no = (
                _Outcome(self.graph.at(np.asarray(node.address)), exists)
                for node in (yes.value, no.value)
            )
        assert yes.value and no.value
        return _Outcome(self._either(condition, yes.value, no.value), exists)

    def _either(self, condition: Node, yes: Node, no: Node, depth: int = 0) -> Node:
        """`yes if condition else no`, with what the two share taken out of the choice.

        A loop that adds one of two terms at each step has 2^n paths, and so gets n choices.
        """
        apply, zero = self.algebra.apply, self.graph.zero
        if yes is no or depth > _MOST_FACTORED:
            return self.algebra.where(condition, yes, no)
        if yes.op == no.op and yes.op != "take" and yes.data == no.data:
            shapes = [[arg.shape for arg in side.args] for side in (yes, no)]
            pairs = list(zip(yes.args, no.args, strict=False))
            differing = [k for k, (a, b) in enumerate(pairs) if a is not b]
            if shapes[0] == shapes[1] and len(differing) == 1:
                (k,) = differing
                # A choice between two factors or exponents would hide that each side is simple.
                if yes.op in ("add", "sub") or not any(arg.is_constant for arg in pairs[k]):
                    inner = self._either(condition, *pairs[k], depth + 1)
                    return apply(yes.op, *yes.args[:k], inner, *yes.args[k + 1 :], data=yes.data)
        for longer, shorter in ((yes, no), (no, yes)):
            for k in {"add": (0, 1), "sub": (0,)}.get(longer.op, ()):
                if longer.args[k] is shorter:
                    sides = (longer.args[1 - k], zero)
                    term = self.algebra.where(condition, *(sides if longer is yes else sides[::-1]))
                    return apply(longer.op, *((term, shorter) if k else (shorter, term)))
        return self.algebra.where(condition, yes, no)


def _random_state(objects: Sequence[Any]) -> list[Any]:
    """That of the global generators, and of those among the objects that a function refers to."""
    states: list[Any] = [random.getstate(), np.random.get_state(legacy=False)]
    for generator in objects:
        if isinstance(generator, np.random.Generator):
            states.append(generator.bit_generator.state)
        elif isinstance(generator, np.random.RandomState):
            states.append(generator.get_state(legacy=False))
        elif type(generator) is random.Random:
            states.append(generator.getstate())
    return [_comparable(state) for state in states]


def _comparable(state: Any) -> Any:
    if isinstance(state, dict):
        return [_comparable(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state


def _last_entry(error: BaseException) -> TracebackType:
    entry = error.__traceback__
    assert entry
    while entry.tb_next:
        entry = entry.tb_next
    return entry


def _is_deliberate(error: Exception) -> bool:
    """Whether the user's own `raise` or `assert` refused a point, and no symbol caused an error."""
    entry = _last_entry(error)
    code = entry.tb_frame.f_code
    is_raise = dis.opname[code.co_code[entry.tb_lasti]] == "RAISE_VARARGS"
    is_first = error.__context__ is None and not isinstance(error, TypeError)
    return is_raise and is_first and is_users(code.co_filename)


def _place_of(error: Exception) -> str:
    lines = [
        (frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    users = [entry for entry in lines if is_users(entry[0])]
    return place_of(*users[-1]) if users else "the function"


def _brief(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200].rstrip(".")
