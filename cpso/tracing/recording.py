"""One call of a function on symbols, and the simplifications that keep its formula tidy."""

import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from cpso.tracing.graph import Graph, Node, Unsupported
from cpso.tracing.ranges import Ranges
from cpso.tracing.sources import catches_exceptions, is_users, place_of

MOST_PATHS = 256
TOO_MANY_PATHS = (
    f"branches on the variables in more than {MOST_PATHS} ways. "
    "Use np.where, np.maximum or np.minimum in place of 'if'"
)
_TRACER = str(Path(__file__).parent)
_NEUTRAL_ON_THE_RIGHT = {"add": 0, "sub": 0, "mul": 1, "div": 1, "pow": 1}
_NEUTRAL_ON_THE_LEFT = {"add": 0, "mul": 1}


class Abandoned(BaseException):
    """Unwinds a function that cannot be traced. `except Exception` does not stop it."""


class Algebra:
    """Builds the graph that the calls of all functions share. Every rewrite here is exact."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.ranges = Ranges()

    def apply(self, op: str, *args: Node, data: Any = None) -> Node:
        if len(args) == 2:
            left, right = args
            if op in _NEUTRAL_ON_THE_RIGHT and right.number == _NEUTRAL_ON_THE_RIGHT[op]:
                return left
            if op in _NEUTRAL_ON_THE_LEFT and left.number == _NEUTRAL_ON_THE_LEFT[op]:
                return right
            # The square of a norm is its sum of squares, which is smooth at zero.
            is_square = op == "pow" and right.number == 2
            if is_square and left.op == "sqrt" and self.ranges.is_defined(left):
                return left.args[0]
        if op == "not" and args[0].op == "not":
            return args[0].args[0]
        if not all(arg.is_constant for arg in args):
            for arg in args:
                if arg.is_constant and not np.isfinite(arg.value).all():
                    raise Unsupported("computes with a number that is infinite or NaN")
        return self.graph.apply(op, *args, data=data)

    def where(self, condition: Node, yes: Node, no: Node) -> Node:
        if condition.op == "not":
            condition, yes, no = condition.args[0], no, yes
        if yes is no and not condition.shape:
            return yes
        is_extreme = condition.op in ("gt", "ge") and set(condition.args) == {yes, no}
        # A comparison with NaN fails, so this differs from max and min if `yes` can be NaN.
        if is_extreme and self.ranges.is_defined(yes):
            return self.apply("max" if condition.args[0] is yes else "min", no, yes)
        return self.apply("where", condition, yes, no)


class Recording:
    """One call on symbols: the sides that it takes at branches, and what casts doubt on it.

    `forced` has the sides to take at the first branches. At later ones, the call goes the way
    that it would at the starting point.
    """

    def __init__(
        self, algebra: Algebra, forced: Mapping[Node, bool], call: Callable[..., Any]
    ) -> None:
        self.algebra, self.graph, self.ranges = algebra, algebra.graph, algebra.ranges
        self.call = call
        """Carries out a NumPy function on symbols, given this recording and the arguments."""
        self._forced = forced
        self.decisions: dict[Node, bool] = {}
        self._implied: set[Node] = set()
        self.last_branch = ""
        self.is_open = True
        self.obstacle: str | None = None
        """Why the trace is void. It is kept here, since the function may swallow any exception."""
        self.doubt: str | None = None
        """Why the trace may guide a search, but cannot carry a proof."""
        self.may_hide_nan = False
        """Whether values went to code that may make a number of a NaN, as a sum in pandas does."""
        self.has_python_numbers = False
        """Whether a symbol stands for Python's own number, whose truths add up unlike NumPy's."""
        self.may_be_complex = False
        """Whether one of those may be a fractional power of a negative number."""
        self.unprinted: list[tuple[str, str]] = []
        """Texts that were made of symbols, and where. Unless printed, they may carry values."""
        self.pandas_labels: dict[tuple[bool, int], Any] = {}
        """The labels of the pandas data met so far: of columns or of rows, for each length."""

    def _frames(self) -> Iterator[FrameType]:
        """Those that this call has entered outside the tracer, the innermost first."""
        frame: FrameType | None = sys._getframe(1)
        while frame and frame.f_code.co_name != "_call_on_symbols":
            if not frame.f_code.co_filename.startswith(_TRACER):
                yield frame
            frame = frame.f_back

    def place(self) -> str:
        """The innermost line of the user's code that is running, or else of any."""
        frames = list(self._frames())
        frames = [frame for frame in frames if is_users(frame.f_code.co_filename)] or frames
        return place_of(frames[0].f_code.co_filename, frames[0].f_lineno) if frames else "it"

    def expect_errors(self) -> None:
        """This step may raise on numbers or on symbols. The user's code must not catch that."""
        for frame in self._frames():
            if is_users(frame.f_code.co_filename) and catches_exceptions(frame.f_code):
                self.withhold_proof("is in a function that catches exceptions")

    def abandon(self, what: str) -> NoReturn:
        """`what` completes the sentence "This line …"."""
        self.obstacle = self.obstacle or f"{self.place()} {what}"
        raise Abandoned

    def withhold_proof(self, what: str) -> None:
        self.doubt = self.doubt or f"{self.place()} {what}"

    def expect_finite(self, node: Node) -> None:
        """This step treats NaN or infinity in the node otherwise than its formula does."""
        if not self.ranges.is_finite(node):
            self.withhold_proof("may turn NaN or infinity into a number")

    def decide(self, condition: Node) -> bool:
        """The side that this call takes at a branch."""
        if condition.op == "not":
            return not self.decide(condition.args[0])
        if (settled := self.ranges.settled(condition)) is not None:
            return settled
        if condition in self._implied:
            return True
        if condition not in self.decisions:
            if len(self.decisions) >= MOST_PATHS:
                self.abandon(TOO_MANY_PATHS)
            self.decisions[condition] = self._forced.get(condition, bool(condition.value))
            self.last_branch = self.place()
        return self.decisions[condition]

    def whole_number(self, node: Node) -> int:
        """The value of a whole number that is used as an index: each is a path of its own."""
        low, high, is_defined, _ = self.ranges.of(node)
        if not (is_defined and high - low < MOST_PATHS):
            self.abandon(f"indexes by a variable that may take more than {MOST_PATHS} values")
        first, last = int(np.ceil(low)), int(np.floor(high))
        for value in range(first, last):
            if self.decide(self.graph.apply("eq", node, self.graph.constant(value))):
                return value
        self._implied.add(self.graph.apply("eq", node, self.graph.constant(last)))
        return last
