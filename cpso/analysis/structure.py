"""All that the analyses know of one program, each worked out when it is first asked for."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cpso.analysis import propagation
from cpso.analysis.convexity import curvature
from cpso.analysis.factorable import Form, factorable_form
from cpso.analysis.quadratics import Quadratics
from cpso.analysis.size import Size, size_of
from cpso.model.arrays import Bounds, Floats, Mask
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

    def limits(self, room: Floats | float = 0.0) -> Bounds:
        """The values that each constraint may have, if it may be missed by its `room`."""
        upper = np.zeros(self.program.row_count) + room
        return np.where(self.program.equality, -upper, -np.inf), upper

    def ranges(
        self, cutoff: float = np.inf, box: Bounds | None = None, room: Floats | float = 0.0
    ) -> Bounds | None:
        """Bounds on the variables and the atoms at every feasible point up to the cutoff.

        None if there is no such point, within the `box` if one is given.
        """
        domain = self.program.domain
        box = box or (domain.lower, domain.upper)
        if self.form is None:
            return box
        self.pause()
        curved = _CURVED_ROOM * (self.program.equality & ~self.form.is_linear[1:])
        lower, upper = self.limits(np.maximum(room, curved))
        limits = np.append(-np.inf, lower), np.append(cutoff, upper)
        return propagation.tightened(self.form, replace(domain, lower=box[0], upper=box[1]), limits)

    def tightened(
        self, cutoff: float = np.inf, box: Bounds | None = None, room: Floats | float = 0.0
    ) -> Bounds | None:
        """The `ranges` of the variables alone."""
        return self._of_variables(self.ranges(cutoff, box, room))

    def _of_variables(self, ranges: Bounds | None) -> Bounds | None:
        count = self.program.domain.size
        return ranges and (ranges[0][:count] + 0.0, ranges[1][:count] + 0.0)

    @cached_property
    def _implied_ranges(self) -> Bounds | None:
        return self.ranges()

    @cached_property
    def implied(self) -> Bounds | None:
        """None if no point meets the rows exactly."""
        return self._of_variables(self._implied_ranges)

    @cached_property
    def bounds(self) -> Bounds:
        """The implied ones, or else those declared."""
        return self.implied or (self.program.domain.lower, self.program.domain.upper)

    @cached_property
    def objective_bound(self) -> float:
        form, domain, ranges = self.form, self.program.domain, self._implied_ranges
        is_free = not self.program.rows and np.array_equal(
            self.bounds, (domain.lower, domain.upper)
        )
        if is_free and form and ranges and propagation.reaches_atoms(form):
            # Nothing has narrowed the box, so the atoms' ranges over it are known already.
            return float(propagation.row_ranges(form.outputs, *ranges)[0][0])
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
    def curvature(self) -> tuple[Mask, Mask, Floats]:
        """Which outputs are convex within the implied bounds, which concave, and to what error."""
        if self.form is None or self.is_linear.all():
            return self.is_linear, self.is_linear, np.zeros(self.is_linear.size)
        return curvature(
            self.quadratics, propagation.ranges(self.form, self.bounds, rounded=False), self.pause
        )

    @cached_property
    def is_convex(self) -> Mask:
        """For the objective, and for each row: whether the set of points that meet it is."""
        convex, concave, _ = self.curvature
        equality: Mask = np.append(False, self.program.equality)
        return convex & (concave | ~equality)

    def term_sizes(self, x: Floats) -> Floats:
        """For each output, the sum of the absolute values of its terms. Zero if not known."""
        if self.form is None:
            return np.zeros(1 + self.program.row_count)
        sizes = self.form.outputs.magnitude(self.form.values(x))
        return np.where(np.isfinite(sizes), sizes, 0.0)
