"""Convexity by the composition rules of disciplined convex programming, and by eigenvalues."""

import numpy as np

from cpso.analysis.affine import Affine
from cpso.analysis.factorable import Group
from cpso.analysis.propagation import Ranges
from cpso.analysis.quadratics import SINGULAR, Quadratics, is_definite
from cpso.model.arrays import Floats, Mask
from cpso.model.operation import Ways
from cpso.model.pausing import Pause

# Each test of a matrix costs about 0.2 ms. After so many failures the model is taken as nonconvex.
_MOST_FAILURES = 4
_MOST_TESTS = 2000


def curvature(quadratics: Quadratics, ranges: Ranges, pause: Pause) -> tuple[Mask, Mask, Floats]:
    """Which outputs are convex over the box of the ranges, which concave, and to what error.

    A quadratic with a singular matrix is convex only as far as rounding can tell. Its error is
    the most by which it could then fall below a tangent.
    """
    form, rules = quadratics.form, _Rules(quadratics, ranges, pause)
    for level, (low, high) in zip(form.levels, ranges.operands, strict=True):
        convex, concave, error = rules.of_rows(level.operands)
        ways = convex & (error == 0), concave & (error == 0)
        for group in level.groups:
            rules.compose(group, ways, [(low[k], high[k]) for k in group.operands])
            rules.find_norms(group, level.operands, ways)
    return rules.of_rows(form.outputs)


class _Rules:
    """What is known of each unknown's curvature, built up level by level."""

    def __init__(self, quadratics: Quadratics, ranges: Ranges, pause: Pause) -> None:
        self.quadratics, self.pause, form = quadratics, pause, quadratics.form
        self.defined = ranges.defined(form)
        self.widths = (ranges.upper - ranges.lower)[: form.variables]
        self.convex = np.arange(form.size) < form.variables
        self.concave = self.convex.copy()
        self.failures = self.tests = 0

    @property
    def may_test(self) -> bool:
        return self.failures < _MOST_FAILURES and self.tests < _MOST_TESTS

    def of_rows(self, rows: Affine) -> tuple[Mask, Mask, Floats]:
        error = np.zeros(rows.size)
        if rows.columns.max(initial=0) < self.quadratics.form.variables:
            return error == 0, error == 0, error
        convex, concave = self.convex[rows.columns], self.concave[rows.columns]
        positive, quadratic = rows.values > 0, self.quadratics.is_quadratic[rows.columns]
        up, down = np.where(positive, convex, concave), np.where(positive, concave, convex)
        ways = ~rows.any(~up), ~rows.any(~down)
        hopeful = ~rows.any(~up & ~quadratic), ~rows.any(~down & ~quadratic)
        for row in np.flatnonzero((hopeful[0] | hopeful[1]) & ~ways[0] & ~ways[1]):
            if not self.may_test:
                break
            span = slice(rows.starts[row], rows.starts[row] + rows.counts[row])
            atoms, weights = rows.columns[span][quadratic[span]], rows.values[span][quadratic[span]]
            variables, matrix = self.quadratics.matrix(atoms, weights)
            hessian = matrix[:-1, :-1]
            for way, may_hold, sign in zip(ways, hopeful, (1, -1), strict=True):
                if may_hold[row] and is_definite(sign * hessian, nearly=True):
                    way[row], diagonal = True, np.abs(hessian.diagonal())
                    if not is_definite(sign * hessian):
                        spans = self.widths[variables][diagonal > 0]
                        error[row] = 2 * SINGULAR * diagonal[diagonal > 0] @ spans**2
                    break
            self.count(ways[0][row] or ways[1][row])
        return *ways, error

    def count(self, passed: bool) -> None:
        self.tests += 1
        self.failures += not passed
        self.pause()

    def compose(
        self, group: Group, ways: Ways, operands: list[tuple[np.ndarray, np.ndarray]]
    ) -> None:
        operation = group.operation
        if operation.curvature is None:
            return
        convex, concave = operation.curvature(*operands)
        never = np.zeros_like(convex)
        slopes = operation.monotonicity(*operands) if operation.monotonicity else [(never, never)]
        for span, (rises, falls) in zip(group.operands, slopes, strict=True):
            up, down = ways[0][span], ways[1][span]
            affine = up & down
            # Where a convex operand must stay above some value, the domain is not a convex set.
            up = up & self.defined[group.atoms]
            convex = convex & (affine | (up & rises) | (down & falls))
            concave = concave & (affine | (down & rises) | (up & falls))
        self.convex[group.atoms], self.concave[group.atoms] = convex, concave

    def find_norms(self, group: Group, operands: Affine, ways: Ways) -> None:
        """The root of a quadratic that is nowhere negative is convex."""
        quadratics, span = self.quadratics, group.operands[0]
        if group.operation.name == "pow":
            exponents = group.operands[1]
            root: Mask = (operands.counts[exponents] == 0) & (operands.offset[exponents] == 0.5)
        else:
            root = np.array([group.operation.name == "sqrt"])
        if not root.any():
            return
        columns = operands.columns
        square = (quadratics.left == quadratics.right)[columns] & (operands.values > 0)
        root = root & ways[0][span] & ~operands.any(~quadratics.is_quadratic[columns])[span]
        root &= (operands.offset[span] >= 0) & (operands.counts[span] > 0)
        is_norm = root & ~operands.any(~square)[span]
        for k in np.flatnonzero(root & ~is_norm):
            if not self.may_test:
                break
            first = operands.starts[span.start + k]
            entries = slice(first, first + operands.counts[span.start + k])
            is_norm[k] = is_definite(
                quadratics.matrix(columns[entries], operands.values[entries])[1]
            )
            self.count(is_norm[k])
        self.convex[group.atoms] |= is_norm
