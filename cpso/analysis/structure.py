"""All that the analyses know of one program, each worked out when it is first asked for."""

from functools import cached_property

import numpy as np

from cpso.analysis import propagation
from cpso.analysis.convexity import curvature
from cpso.analysis.factorable import Form, factorable_form
from cpso.analysis.quadratics import Quadratics
from cpso.analysis.size import Size, size_of
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.model.operation import Ways
from cpso.model.pausing import Pause, never
from cpso.model.program import Program

# Where both sides of a curved equality vanish, the usual tolerance decides which points count.
_CURVED_ROOM = 1e-6


class Structure:
    def __init__(self, program: Program, pause: Pause = never) -> None:
        self.program, self.pause = program, pause

    @cached_property
    def form(self) -> Form | None:
        """None if the program is too large or too deep. Nothing is then known of it."""
        return factorable_form(self.program, self.pause)

    @cached_property
    def size(self) -> Size:
        return size_of(self.program)

    @cached_property
    def is_linear(self) -> Mask:
        """For the objective, and then for each row."""
        return self.form.is_linear if self.form else np.zeros(1 + self.program.row_count, bool)

    def tightened(self, cutoff: float = np.inf) -> Bounds | None:
        """A box that holds every feasible point up to the cutoff, or None if there is none."""
        domain, equality = self.program.domain, self.program.equality
        if self.form is None:
            return domain.lower, domain.upper
        self.pause()
        room = _CURVED_ROOM * (equality & ~self.form.is_linear[1:])
        limits = np.append(-np.inf, np.where(equality, -room, -np.inf)), np.append(cutoff, room)
        return propagation.tightened(self.form, domain, limits)

    @cached_property
    def implied(self) -> Bounds | None:
        """None if no point meets the rows exactly."""
        return self.tightened()

    @cached_property
    def bounds(self) -> Bounds:
        """The implied ones, or else those declared."""
        return self.implied or (self.program.domain.lower, self.program.domain.upper)

    @cached_property
    def objective_bound(self) -> float:
        return self.least_objective(self.bounds)

    def least_objective(self, bounds: Bounds) -> float:
        """A lower bound over a box."""
        if self.form is None:
            return -np.inf
        found = propagation.ranges(self.form, bounds)
        return float(propagation.row_ranges(self.form.outputs, found.lower, found.upper)[0][0])

    @cached_property
    def quadratics(self) -> Quadratics:
        assert self.form
        return Quadratics(self.form)

    @cached_property
    def curvature(self) -> Ways:
        """Which outputs are known to be convex, and which concave, within the implied bounds."""
        if self.form is None or self.is_linear.all():
            return self.is_linear, self.is_linear
        return curvature(
            self.quadratics, propagation.ranges(self.form, self.bounds, 0.0), self.pause
        )

    @cached_property
    def is_convex(self) -> Mask:
        """For the objective, and for each row: whether the set of points that meet it is."""
        convex, concave = self.curvature
        equality: Mask = np.append(False, self.program.equality)
        return convex & (concave | ~equality)

    def term_sizes(self, x: Floats) -> Floats:
        """For each output, the sum of the absolute values of its terms. Zero if not known."""
        if self.form is None:
            return np.zeros(1 + self.program.row_count)
        sizes = self.form.outputs.magnitude(self.form.values(x))
        return np.where(np.isfinite(sizes), sizes, 0.0)
