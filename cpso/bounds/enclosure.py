"""Lower bounds on the objective over many boxes at once.

Interval arithmetic alone overestimates in proportion to a box's width. So each operation is also
enclosed between two parallel lines, as in affine arithmetic, whose error falls with the square.
"""

import numpy as np

from cpso.analysis.affine import Affine
from cpso.analysis.factorable import Form, Group
from cpso.analysis.propagation import known, outwards
from cpso.model import intervals
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.model.intervals import Interval
from cpso.model.operation import Operation
from cpso.tolerances import FUNCTION_ROUNDING, ROUNDING

_WORTHWHILE = 0.25  # lines are used where they are nearer together than this share of the interval


class _Rows:
    """Affine functions, for boxes that stand side by side in the columns of an array."""

    def __init__(self, rows: Affine, width: int) -> None:
        matrix = rows.matrix(width)
        self.transposed, self.sizes = matrix.T, abs(matrix)
        self.transposed_sizes = self.sizes.T
        self.rising, self.falling = (rows.where(s * rows.values > 0).matrix(width) for s in (1, -1))
        self.offset, self.rounding = rows.offset[:, None], rows.rounding[:, None]
        self.constant = np.abs(rows.offset * (rows.counts > 0))[:, None]

    def over(self, lower: Floats, upper: Floats) -> Interval:
        ends = []
        for sign, near, far in ((-1, lower, upper), (1, upper, lower)):
            size = self.rising @ np.abs(near) - self.falling @ np.abs(far) + self.constant
            error = np.where(self.rounding > 0, self.rounding * size, 0.0)
            ends.append(self.rising @ near + self.falling @ far + self.offset + sign * error)
        return known(*ends)


class Enclosure:
    """Bounds one factorable form."""

    def __init__(self, form: Form, limits: Interval) -> None:
        """Each constraint's value must be within its `limits`."""
        self._form, self._limits = form, (limits[0][:, None], limits[1][:, None])
        self._outputs = _Rows(form.outputs, form.size)
        self._levels = [_Rows(level.operands, form.size) for level in form.levels]

    def least(self, boxes: Bounds, duals: Floats | None = None) -> Floats:
        """For each column of the arrays. It is infinite where no point is feasible.

        The multipliers of an optimum make the bound much tighter where constraints bind there.
        """
        form, count = self._form, boxes[0].shape[1]
        lower, upper = np.zeros((2, form.size, count))
        lower[: form.variables], upper[: form.variables] = boxes
        partial, empty = np.zeros(lower.shape), np.zeros(count, dtype=bool)
        lines: list[list[tuple[list[Floats], Interval]]] = []
        for level, rows in zip(form.levels, self._levels, strict=True):
            (low, high), doubtful = rows.over(lower, upper), rows.sizes @ partial > 0
            lines.append([])
            for group in level.groups:
                operation, shape = group.operation, lower[group.atoms].shape
                operands = [(low[k].ravel(), high[k].ravel()) for k in group.operands]
                doubts = [doubtful[k].ravel() for k in group.operands]
                image, slopes, rest = _enclosed(operation, operands, doubts)
                lower[group.atoms], upper[group.atoms] = (end.reshape(shape) for end in image)
                undefined = np.any(doubts, axis=0) | np.isinf(image[1] - image[0])
                if operation.defined:
                    undefined |= ~operation.defined(*operands)
                    empty |= self._is_outside_its_domain(group, operands, shape)
                partial[group.atoms] = undefined.reshape(shape)
                rest = rest[0].reshape(shape), rest[1].reshape(shape)
                lines[-1].append(([slope.reshape(shape) for slope in slopes], rest))
        low, high = self._outputs.over(lower, upper)
        empty |= ((low[1:] > self._limits[1]) | (high[1:] < self._limits[0])).any(axis=0)
        bounds = np.fmax(low[0], self._by_lines(lines, (lower, upper), np.zeros(len(low) - 1)))
        if duals is not None and duals.any():
            bounds = np.fmax(bounds, self._by_lines(lines, (lower, upper), duals))
        return np.where(empty, np.inf, bounds)

    def _is_outside_its_domain(
        self, group: Group, operands: list[Interval], shape: tuple[int, ...]
    ) -> Mask:
        outside = np.zeros(operands[0][0].shape, dtype=bool)
        if group.operation.preimage:
            domain = group.operation.preimage(intervals.everything(operands[0]), *operands)[0]
            outside = (operands[0][0] > domain[1]) | (operands[0][1] < domain[0])
        return np.asarray(outside.reshape(shape)[self._form.required[group.atoms]].any(axis=0))

    def _by_lines(
        self, lines: list[list[tuple[list[Floats], Interval]]], ranges: Bounds, duals: Floats
    ) -> Floats:
        """Replaces each atom in the Lagrangian by its lines, the outermost first."""
        form, (lower, upper), count = self._form, ranges, ranges[0].shape[1]
        limits = np.where(duals > 0, self._limits[1][:, 0], self._limits[0][:, 0])
        shares = np.append(1.0, np.where(np.isfinite(limits * duals), duals, 0.0))
        constants = shares * (form.outputs.offset - np.append(0.0, np.nan_to_num(limits, neginf=0)))
        weights = np.repeat((self._outputs.transposed @ shares)[:, None], count, axis=1)
        sizes = np.repeat((self._outputs.transposed_sizes @ np.abs(shares))[:, None], count, axis=1)
        least, terms = np.full(count, constants.sum()), np.full(count, np.abs(constants).sum())

        def add(factors: Floats, magnitudes: Floats, ends: Interval) -> None:
            nonlocal least, terms
            end = np.where(factors > 0, *ends)
            least = least + np.where(factors == 0, 0.0, factors * end).sum(axis=0)
            reach = np.maximum(np.abs(ends[0]), np.abs(ends[1]))
            reach = np.where(np.abs(factors) >= magnitudes / 2, np.abs(end), reach)
            terms = terms + np.where(magnitudes == 0, 0.0, magnitudes * reach).sum(axis=0)

        for level, rows, found in [*zip(form.levels, self._levels, lines, strict=True)][::-1]:
            passed, passed_sizes = np.zeros((2, level.operands.size, count))
            for group, (slopes, rest) in zip(level.groups, found, strict=True):
                add(weights[group.atoms], sizes[group.atoms], rest)
                for span, slope in zip(group.operands, slopes, strict=True):
                    passed[span] = weights[group.atoms] * slope
                    passed_sizes[span] = sizes[group.atoms] * np.abs(slope)
            add(passed, passed_sizes, (rows.offset, rows.offset))
            weights += rows.transposed @ passed
            sizes += rows.transposed_sizes @ passed_sizes
        variables = slice(form.variables)
        add(weights[variables], sizes[variables], (lower[variables], upper[variables]))
        bound: Floats = least - ROUNDING * (1 + form.size / 32) * terms
        return np.where(bound < np.inf, bound, -np.inf)


def _enclosed(
    operation: Operation, operands: list[Interval], doubtful: list[Mask]
) -> tuple[Interval, list[Floats], Interval]:
    """The range of the result; a slope for each operand; and the range of what those leave."""
    image, zero = outwards(operation.image(*operands)), np.zeros(operands[0][0].shape)
    if operation.is_branch or (operation.extreme and operation.arity == 2):
        picked = _picked(operation, operands, ~(doubtful[0] | doubtful[1]))
        for is_picked, operand in zip(picked, operands, strict=True):
            image = intervals.choose(is_picked, operand, image)
        rest = intervals.choose(np.any(picked, axis=0), (zero, zero), image)
        return image, [mask.astype(float) for mask in picked], rest
    if operation.name in ("mul", "div"):
        slopes, centre, error = _bilinear(operation.name == "div", *operands)
    else:
        slopes, centre, error = _secant(operation, operands)
    middles = [
        np.abs(s) * np.maximum(-low, high) for s, (low, high) in zip(slopes, operands, strict=True)
    ]
    error = error + FUNCTION_ROUNDING * (np.maximum(-image[0], image[1]) + np.sum(middles, axis=0))
    usable = (error < _WORTHWHILE * (image[1] - image[0]) / 2) & np.isfinite(centre)
    rest = intervals.choose(usable, (centre - error, centre + error), image)
    return image, [np.where(usable, slope, 0.0) for slope in slopes], rest


def _picked(operation: Operation, operands: list[Interval], is_defined: Mask) -> list[Mask]:
    """Where a max, a min or a `where` takes one operand all over the box."""
    a, b = operands[:2]
    if not operation.is_branch:
        return [a[0] >= b[1], a[1] < b[0]][:: operation.extreme]
    apart = (a[0] > b[1]) | (a[1] < b[0]) | ((a[0] == a[1]) & (b[0] == b[1]))
    holds = operation.numpy(a[0], b[0], True, False)
    never = np.zeros_like(apart)
    return [never, never, apart & holds & is_defined, apart & ~holds]


def _bilinear(divides: bool, a: Interval, b: Interval) -> tuple[list[Floats], Floats, Floats]:
    """The tangent plane at the middle, as slopes and a constant, and its largest error."""
    (p, dp), (q, dq) = (((low + high) / 2, (high - low) / 2) for low, high in (a, b))
    dp, dq = dp + ROUNDING * np.abs(p), dq + ROUNDING * np.abs(q)
    if not divides:
        return [q, p], -p * q, dp * dq
    nearest = np.maximum(np.abs(q) - dq, 0.0)
    return [1 / q, -p / q / q], p / q, (dp + np.abs(p / q) * dq) * (dq / np.abs(q)) / nearest


def _secant(operation: Operation, operands: list[Interval]) -> tuple[list[Floats], Floats, Floats]:
    """A convex or concave function strays from its chord by at most twice as much as mid-way."""
    (low, high), others = operands[0], operands[1:]
    zero = np.zeros(low.shape)
    if operation.curvature is None:
        return [zero] * len(operands), zero, zero + np.inf
    is_known = np.logical_or(*operation.curvature(*operands))
    for other in others:
        is_known &= other[0] == other[1]
    middle = (low + high) / 2
    first, half, last = (operation.numpy(x, *(o[0] for o in others)) for x in (low, middle, high))
    slope = (last - first) / (high - low)
    bulge = half - (first + slope * (middle - low))
    is_known &= high - low > 1e3 * ROUNDING * np.abs(middle)  # or the middle is not mid-way
    error = np.where(is_known, 1.01 * np.abs(bulge), np.inf)
    return [slope] + [zero] * len(others), first - slope * low + bulge, error
