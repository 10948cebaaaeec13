"""The operation that interpolates in a table. A lookup is one whose knots are 0, 1, 2, …"""

from itertools import pairwise
from typing import Any

import numpy as np

from cpso.model.arrays import Floats, Ints
from cpso.model.intervals import Interval
from cpso.model.operation import Formulation, Operation, Term, Ways
from cpso.tolerances import ROUNDING

_STRAIGHT = 1e-13  # a relative change of slope that is only rounding
_FEW = 100  # places, for which a search of the knots is as quick as indexing


def piecewise_linear(xs: Floats, ys: Floats) -> Operation:
    """As numpy.interp: level beyond the first and the last knot. `xs` must rise strictly."""
    table = _Table(xs, ys)
    return Operation(
        "interp",
        table.at,
        casadi=table.casadi,
        scip=table.scip,
        image=table.image,
        curvature=table.curvature,
        monotonicity=table.monotonicity,
        shape="kinked",
        to_corner=table.to_corner,
        units="ratio",
        table=(xs, ys),
    )


class _Table:
    def __init__(self, xs: Floats, ys: Floats) -> None:
        self.xs, self.ys = xs, ys
        self._is_a_lookup = bool((xs == np.arange(xs.size)).all())
        self.slopes = np.concatenate([[0.0], np.diff(ys) / np.diff(xs), [0.0]])
        """Of each piece, with the two level ones. Piece k ends at knot k."""

    def at(self, x: Floats) -> Floats:
        if self._is_a_lookup and np.size(x) > _FEW:
            with np.errstate(invalid="ignore"):
                places = x.astype(np.intp)
            if (places == x).all():  # several times quicker than searching the knots
                return self.ys.take(places, mode="clip")
        return np.asarray(np.interp(x, self.xs, self.ys))

    def _knots_inside(self, a: Interval) -> tuple[Ints, Ints]:
        """The first knot strictly inside each interval, and the one after the last."""
        first = self.xs.searchsorted(a[0], "right")
        return first, np.maximum(self.xs.searchsorted(a[1], "left"), first)

    def image(self, a: Interval) -> Interval:
        first, stop = self._knots_inside(a)
        edges, padded = np.column_stack([first, stop]).ravel(), np.append(self.ys, 0.0)
        left, right = self.at(a[0]), self.at(a[1])
        low, high = (
            pick(pick(left, right), np.where(first < stop, pick.reduceat(padded, edges)[::2], left))
            for pick in (np.minimum, np.maximum)
        )
        return low, high

    def curvature(self, a: Interval) -> Ways:
        bends = np.diff(self.slopes)
        bends[np.abs(bends) <= _STRAIGHT * np.abs(self.slopes[1:])] = 0.0
        return _never_down_and_never_up(bends, *self._knots_inside(a))

    def monotonicity(self, a: Interval) -> list[Ways]:
        first, stop = self._knots_inside(a)
        return [_never_down_and_never_up(self.slopes, first, stop + 1)]

    def to_corner(self, x: Floats) -> Floats:
        after = np.minimum(self.xs.searchsorted(x), self.xs.size - 1)
        return np.asarray(np.minimum(abs(x - self.xs[after]), abs(x - self.xs[after - 1])))

    def casadi(self, ca: Any, x: Any) -> Any:
        """A tree of choices among the pieces. At the two outer knots, the inner slope counts."""

        def among(first: int, last: int) -> Any:
            if first == last:
                knot = max(first - 1, 0)
                return float(self.ys[knot]) + float(self.slopes[first]) * (x - float(self.xs[knot]))
            middle = (first + last) // 2
            edge = float(self.xs[middle])
            before = x <= edge if middle == self.xs.size - 1 else x < edge
            return ca.if_else(before, among(first, middle), among(middle + 1, last))

        return among(0, self.xs.size)

    def scip(self, model: Formulation, a: Term) -> str:
        """The incremental formulation: a piece may be entered once the one before is full."""
        rounding = ROUNDING * np.abs(self.xs).max()  # by which the operand's range was widened
        inside = self.xs[(self.xs > a.lower + rounding) & (self.xs < a.upper - rounding)]
        knots = np.concatenate([[a.lower], inside, [a.upper]])
        if np.isinf(knots).any():
            held = np.clip(knots[[0, -1]], self.xs[0], self.xs[-1]).tolist()
            text = f"(0.5*(abs({a} - ({held[0]!r})) - abs({a} - ({held[1]!r})) + ({sum(held)!r})))"
            return self.scip(model, Term(text, *held))
        values, places = self.at(knots).tolist(), knots.tolist()
        whole = a.step >= 1 and bool((np.diff(knots) == 1).all())
        shares = [model.variable(0, 1, integer=whole) for _ in places[1:]]
        for earlier, later in pairwise(shares):
            full = earlier if whole else model.variable(0, 1, integer=True)
            model.require(0, f"{full} - {later}", np.inf)
            if not whole:
                model.require(0, f"{earlier} - {full}", np.inf)

        def total(levels: list[float]) -> str:
            rises = zip(pairwise(levels), shares, strict=True)
            return f"({levels[0]!r}{''.join(f' + ({q - p!r})*{s}' for (p, q), s in rises)})"

        model.require(0, f"{total(places)} - {a}", 0)
        return model.named(Term(total(values), min(values), max(values)))


def _never_down_and_never_up(values: Floats, first: Ints, stop: Ints) -> Ways:
    downs, ups = (np.append(0, np.cumsum(sign * values > 0)) for sign in (-1, 1))
    return downs[stop] == downs[first], ups[stop] == ups[first]
