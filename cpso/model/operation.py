"""What is known of one elementwise operation. `operations` has the table of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from cpso.model import intervals
from cpso.model.arrays import Floats, Mask
from cpso.model.intervals import Interval

Span = tuple[float, float]
REALS = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
NEGATIVE = (-math.inf, 0.0)
NOWHERE = (math.inf, -math.inf)

Ways = tuple[Mask, Mask]
"""For each element: convex, then concave; or rising, then falling. Both may hold, or neither."""


@dataclass(frozen=True)
class Term:
    """An operand as SCIP is given it."""

    text: str
    lower: float
    upper: float
    step: float = 0.0
    """If not 0, every value is a whole multiple of it."""

    def __format__(self, _: str) -> str:
        return self.text


class Inexpressible(Exception):
    """SCIP cannot be given this without cutting off points."""


class Formulation(Protocol):
    """What an operation may add to SCIP's model, beside the expression that it returns."""

    def variable(self, lower: float, upper: float, integer: bool = False) -> str: ...

    def require(self, lower: float, expression: str, upper: float) -> None: ...

    def named(self, term: Term) -> str:
        """A variable that equals the term."""


@dataclass(frozen=True, eq=False)
class Operation:
    """Analyses pass one interval for each operand, and get an answer for each element."""

    name: str
    numpy: Callable[..., Any]
    arity: int = 1
    numexpr: str | None = None
    """Its name there. Without one, NumPy computes it."""
    casadi: str | Callable[..., Any] = ""
    """An opcode, or a function of the casadi module and the operands."""
    scip: str | Callable[..., str] | None = None
    """A format for the operands, or a function of a Formulation and Terms."""
    image: Callable[..., Interval] = lambda a, *_: intervals.everything(a)
    preimage: Callable[..., Sequence[Interval]] | None = None
    """From the result and the operands: where each operand lies if that result is defined."""
    defined: Callable[..., Mask] | None = None
    """Whether it is finite all over the operands' intervals. None if it always is."""
    curvature: Callable[..., Ways] | None = None
    monotonicity: Callable[..., Sequence[Ways]] | None = None
    shape: Literal["smooth", "kinked", "jumping"] = "smooth"
    to_corner: Callable[..., Floats] | None = None
    """From the operands' values: how far the nearest kink or jump is."""
    piece_start: float | None = None
    """Of a rounding: the operand less the result lies between this and one more."""
    extreme: int = 0
    """1 if it is the largest of some pieces, and -1 if the smallest."""
    keeps_whole: bool = False
    """Whole operands give a whole result."""
    is_whole: bool = False
    """The result is whole, whatever the operands."""
    units: Literal["same", "alike", "product", "quotient", "power", "choice", "ratio", "none"] = (
        "none"
    )
    """How the result's size follows from the operands'. With `none`, they are about 1."""
    table: tuple[Floats, Floats] | None = None
    """The knots and their values, if it interpolates."""
    is_cheap: bool = False
    """It costs about an addition, where the others cost about ten."""

    @property
    def is_branch(self) -> bool:
        """It compares two operands and takes the third or fourth. The other may be undefined."""
        return self.units == "choice"


def within(a: Interval, span: Span) -> Mask:
    return (a[0] >= span[0]) & (a[1] <= span[1])


def function(
    name: str,
    numpy: Callable[..., Any],
    *,
    domain: Span = REALS,
    values: Span = REALS,
    rises: Span = REALS,
    falls: Span = NOWHERE,
    convex: Span = NOWHERE,
    concave: Span = NOWHERE,
    inverse: Callable[..., Any] | None = None,
    underflows: bool = False,
    **facts: Any,
) -> Operation:
    """A function of one operand, from where it is defined, rises, falls and bends.

    It falls and then rises, or does one of the two throughout. `inverse` is that of the rising
    part, if there are both, and the function is then even. One that `underflows` is positive,
    and yet computed as 0 far out.
    """
    turns = rises != NOWHERE and falls != NOWHERE

    def clipped(a: Interval) -> Interval:
        return a if domain == REALS else (np.clip(a[0], *domain), np.clip(a[1], *domain))

    def image(a: Interval) -> Interval:
        low, high = clipped(a)
        least, most = intervals.between(numpy(low), numpy(high))
        if not turns:
            return least, intervals.off_zero(most, np.array(underflows))
        known = low >= falls[0]
        least = numpy(np.clip(rises[0], low, high))
        return np.where(known, least, values[0]), np.where(known, most, values[1])

    def preimage(result: Interval, a: Interval) -> list[Interval]:
        if inverse is None:
            return [clipped(intervals.everything(a))]
        low, high = (inverse(np.clip(end, *values)) for end in result)
        if domain == POSITIVE:
            high = intervals.off_zero(high, result[1] > numpy(0.0))
        if turns:
            return [intervals.either_sign((low, high), a)]
        # An end of the image goes back to an end of the domain, whatever rounding says.
        first, last = domain if falls == NOWHERE else domain[::-1]
        low = np.where(result[0] <= values[0], first, low)
        return [intervals.between(low, np.where(result[1] >= values[1], last, high))]

    def defined(a: Interval) -> Mask:
        ends_are_finite = [np.isinf(end) | np.isfinite(numpy(end)) for end in a]
        finite: Mask = ends_are_finite[0] & ends_are_finite[1]
        return within(a, domain) & finite

    derived: dict[str, Any] = {
        "numexpr": name,
        "casadi": name.upper(),
        "image": image,
        "preimage": preimage,
        "defined": None if domain == REALS else defined,
        "curvature": lambda a: (within(clipped(a), convex), within(clipped(a), concave)),
        "monotonicity": lambda a: [(within(clipped(a), rises), within(clipped(a), falls))],
    }
    return Operation(name, numpy, **(derived | facts))
