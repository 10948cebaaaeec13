"""The mixed-integer linear program of an outer approximation.

Since the model may not be convex, each tangent is moved back until it admits every point visited,
and may be violated at a price.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from cpso.analysis.lifting import has_corners
from cpso.analysis.products import linearised_products, lists_are_short
from cpso.engine.auto.workspace import Workspace
from cpso.engine.refine.highs import LinearProgram
from cpso.engine.refine.refiner import Refiner
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Bounds, Floats, Ints, Mask

_PRICE = 100.0  # of violating a scaled tangent, in scaled objective
_GAIN = 2e-6  # the least that is asked of the scaled objective: just past HiGHS's tolerance


class LinearForm:
    """The smoothed program, with all made linear that can be so exactly."""

    def __init__(self, space: Workspace, smooth: Refiner) -> None:
        box, extra = space.sampler.first, np.full(smooth.lifting.pinned.size, np.inf)
        bounds = np.append(box.floor, -extra), np.append(box.ceiling, extra)
        self._smoothing = smooth.lifting
        self._products = linearised_products(smooth.program, *bounds)
        self.program, self.derivatives = self._products.program, smooth.derivatives
        if self.program is not smooth.program:
            space.meter.spend(20 * len(self.program.nodes))
            self.derivatives = Derivatives(self.program, space.run.poll)
        curved = self.derivatives.nonlinear.any() or has_corners(self.program)
        self.exact = not curved and lists_are_short(space.domain)

    def lift(self, x: Floats) -> Floats:
        return self._products.extend(self._smoothing.extend(x))


class Tangents:
    """Its columns: the form's variables, scaled; the objective; each curved row's violation."""

    def __init__(self, space: Workspace, form: LinearForm, x: Floats, bounds: Bounds) -> None:
        self.space, self.form, self.size = space, form, x.size
        domain = form.program.domain
        self.lower = np.append(bounds[0], domain.lower[x.size :])
        self.upper = np.append(bounds[1], domain.upper[x.size :])
        width, extras = space.sampler.unit(x), form.lift(x)[x.size :]
        own = np.clip(30 * np.abs(x), 1e-2 * width, width)
        self.unit = np.where(domain.integer, 1.0, np.append(own, np.maximum(np.abs(extras), 1.0)))
        self.proved = False
        self._points: list[Floats] = []
        self._values: list[Floats] = []
        self._slopes: list[csr_array] = []
        self._exclusions: list[tuple[Floats, float]] = []
        self.add(x)

    def add(self, x: Floats) -> None:
        derivatives, point = self.form.derivatives, self.form.lift(x)
        entries = derivatives.slopes(point) * self.unit[derivatives.columns]
        values = derivatives.values(point)
        broken = np.bincount(derivatives.rows, ~np.isfinite(entries), values.size) > 0
        self._points.append(point / self.unit)
        self._values.append(np.where(broken, np.nan, values))
        self._slopes.append(derivatives.matrix(np.nan_to_num(entries, posinf=0, neginf=0)))

    def exclude(self, x: Floats) -> None:
        """Forbid these discrete values, where each is at a bound and so one row can say it."""
        domain, lower, upper = self.space.domain, self.lower[: self.size], self.upper[: self.size]
        free = domain.discrete & (lower < upper)
        if (domain.integer & ((x == lower) | (x == upper)))[free].all():
            signs = np.where(x == lower, -1.0, 1.0) * free
            self._exclusions.append((signs, float(signs @ x) - 1))

    def _cuts(self) -> tuple[csr_array, Floats, Ints]:
        """Rows a·z <= b, and the output that each comes from."""
        points, values = np.array(self._points), np.array(self._values)
        curved = self.form.derivatives.nonlinear
        equality = np.append(False, self.form.program.equality)
        blocks, limits, owners = [], [], []
        for k, slopes in enumerate(self._slopes):
            predicted = values[k] + (slopes @ (points - points[k]).T).T
            error = np.nan_to_num(predicted - values, posinf=0, neginf=0)
            intercept = slopes @ points[k] - values[k]
            usable: Mask = np.isfinite(intercept) & (curved | (k == 0))
            for sign, rows in ((1.0, usable), (-1.0, usable & equality)):
                blocks.append(sign * slopes[rows])
                limits.append((sign * intercept + curved * (sign * error).max(axis=0))[rows])
                owners.append(np.flatnonzero(rows))
        return csr_array(vstack(blocks)), np.concatenate(limits), np.concatenate(owners)

    def _objective(self, steepness: Floats) -> tuple[float, tuple[float, float]]:
        """The objective's unit, and the bounds of its column: it must beat the best point."""
        if not steepness.size:
            return 1.0, (0.0, 0.0)
        best, unit = self.space.best, float(np.median(steepness))
        if not best.feasible:
            return unit or 1.0, (-np.inf, np.inf)
        # HiGHS's tolerances are absolute, and must stay below the gains.
        unit = float(np.clip(abs(best.objective), 1e-3 * unit, unit)) or 1.0
        wanted = best.objective - 10 * self.space.archive.margin(best.objective)
        return unit, (-np.inf, wanted / unit - _GAIN)

    def solve(self, nodes: int) -> Floats | None:
        """The original variables of the best solution within so many nodes."""
        space = self.space
        cuts, limits, owners = self._cuts()
        space.meter.spend(1000 + 400 * len(self._slopes))
        sizes = abs(cuts).max(axis=1).toarray().ravel()
        objective_unit, (least, most) = self._objective(sizes[owners == 0])
        sizes = np.where(owners == 0, objective_unit, np.where(sizes > 0, sizes, 1.0))

        soft = np.union1d([0], np.flatnonzero(self.form.derivatives.nonlinear))
        rows = np.flatnonzero(np.isin(owners, soft))
        entries = (-np.ones(rows.size), (rows, soft.searchsorted(owners[rows])))
        slack = csr_array(entries, shape=(owners.size, soft.size))
        matrix = csr_array(hstack([diags_array(1 / sizes) @ cuts, slack]))
        limits = limits / sizes
        if self._exclusions:
            signs, totals = zip(*self._exclusions, strict=True)
            padded = np.pad(signs, ((0, 0), (0, matrix.shape[1] - self.size)))
            matrix, limits = (
                csr_array(vstack([matrix, csr_array(padded)])),
                np.append(limits, totals),
            )

        violations = np.ones(soft.size - 1)
        cost = np.concatenate([np.zeros(self.unit.size), [1.0], _PRICE * violations])
        lower = np.concatenate([self.lower / self.unit, [least], 0 * violations])
        upper = np.concatenate([self.upper / self.unit, [most], np.inf * violations])
        integer = np.append(self.form.program.domain.integer, np.zeros(soft.size, dtype=bool))
        row_bounds = np.full(limits.size, -np.inf), limits
        program = LinearProgram(matrix, row_bounds, space.meter, integer)
        solution = program.solve(cost, (lower, upper), nodes, int(space.rng.integers(2**31)))
        self.proved = program.proved
        return None if solution is None else solution[: self.size] * self.unit[: self.size]
