"""The step that the models of the outputs recommend inside a trust region."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from cpso.model.arrays import Floats, Mask
from cpso.trials.ball import walled_step
from cpso.trials.formulas import Formulas
from cpso.trials.quadratics import Quadratics

_RESTORING_SHARE = 0.8  # of the radius may go to reducing violations, as in Byrd and Omojokun
_ITERATIONS = 30
_PRECISION = 1e-8  # of SLSQP, on functions whose slope is about 1
_OUT_OF_REACH = 4.0  # radii, by its slope, beyond which an inequality is left out at first
_DIFFERENCE = 1e-3  # radii; the step for second derivatives of the formulas
_UNDEFINED = 1e6


@dataclass(frozen=True)
class Step:
    """A solution of the subproblem."""

    z: Floats
    multipliers: Floats
    """For each row."""


class Subproblem:
    """The problem's formulas applied to models of the outputs, over steps `z` with |z| <= 1.

    A step leads to the coordinates `centre + axes @ z`.
    """

    def __init__(
        self,
        formulas: Formulas,
        models: Quadratics,
        centre: Floats,
        axes: Floats,
        bounds: tuple[Floats, Floats],
    ) -> None:
        self.formulas, self.models, self.centre, self.axes = formulas, models, centre, axes
        self.bounds, self.size = bounds, axes.shape[1]
        self.origin = np.zeros(self.size)
        self.values_here, self.slopes_here = self.values(self.origin), self.slopes(self.origin)
        self.scale = np.sqrt(np.einsum("ij,ij->i", self.slopes_here, self.slopes_here))
        """The length of the gradient of the objective, and of each row."""

    def values(self, z: Floats) -> Floats:
        return self.formulas.values(self.centre + self.axes @ z, self.models.at(z)[0])

    def slopes(self, z: Floats) -> Floats:
        outputs, slopes = self.models.at(z)
        return self.formulas.slopes(self.centre + self.axes @ z, outputs, self.axes, slopes)

    def hessian(self, multipliers: Floats) -> Floats:
        """The Lagrangian's, at the centre."""
        curvature, count = self.models.curvature, self.models.value.size
        weights = np.append(1.0, multipliers)
        if self.formulas.are_linear and curvature is not None:
            pulls = weights @ self.formulas.output_coefficients
            return np.reshape(pulls @ curvature.reshape(count, -1), (self.size, self.size))
        steps = _DIFFERENCE * np.eye(self.size)
        hessian = np.array([weights @ (self.slopes(z) - self.slopes_here) for z in steps])
        return np.asarray(np.nan_to_num(hessian + hessian.T) / (2 * _DIFFERENCE))

    def known_normals(self) -> Floats:
        """Unit normals of the equalities that use no output. No trial ever leaves those."""
        rows = 1 + np.flatnonzero(self.formulas.known & self.formulas.equality)
        return np.asarray(self.slopes_here[rows] / (self.scale[rows, None] + 1e-300))

    def held(self, z: Floats, moving: Mask) -> "Subproblem":
        """The subproblem around the step `z`, in which only some of its entries change."""
        value, slope = self.models.at(z)
        curvature = self.models.curvature
        if curvature is not None:
            curvature = curvature[:, moving][:, :, moving]
        models = Quadratics(value, slope[:, moving], curvature)
        centre = self.centre + self.axes @ z
        return Subproblem(self.formulas, models, centre, self.axes[:, moving], self.bounds)

    def _walls(self, reach: float) -> tuple[Floats, Floats]:
        """The bounds that a step could cross, as `normals @ z <= room`."""
        lengths = np.sqrt(np.einsum("ij,ij->i", self.axes, self.axes))
        lower, upper = self.bounds
        above, below = upper - self.centre, self.centre - lower
        up, down = above < reach * lengths, below < reach * lengths
        up, down = up & (lengths > 0), down & (lengths > 0)
        if not (up.any() or down.any()):
            return np.zeros((0, self.size)), np.zeros(0)
        lengths = np.concatenate([lengths[up], lengths[down]])
        normals = np.concatenate([self.axes[up], -self.axes[down]]) / lengths[:, None]
        return normals, np.maximum(np.concatenate([above[up], below[down]]) / lengths, 0.0)

    def solve(self, reach: float = 1.0) -> Step:
        """The best step no longer than `reach`: first for the violations, then the objective."""
        if self.formulas.is_plain:
            none = np.zeros(0)
            walls = self._walls(reach)
            return Step(walled_step(self.slopes_here[0], self.hessian(none), reach, *walls), none)
        start = self.restore(_RESTORING_SHARE * reach)
        equality, residuals = self.formulas.equality, self.values(start)[1:]
        limits = np.where(equality, residuals, np.maximum(residuals, 0.0))
        # What is left of a violation that could have been removed is only SLSQP's imprecision.
        limits[np.abs(limits) < 1e-3 * self.formulas.excess(self.values_here)] = 0.0
        near = equality | (residuals > -_OUT_OF_REACH * reach * self.scale[1:])
        here, unit = self.values_here[0], self.scale[0] or 1.0

        weights = np.append(1 / unit, np.zeros(equality.size))

        def objective(values: Floats) -> tuple[float, Floats]:
            return (values[0] - here) / unit, weights

        for _ in range(2):
            z, multipliers = self._minimise(objective, start, reach, near, limits)
            missed = ~near & (self.values(z)[1:] > limits)
            if not missed.any():
                break
            near = near | missed
        return Step(z, multipliers * unit)

    def restore(self, reach: float, margin: float = 0.0) -> Floats:
        """The step that most reduces the violations, and overshoots them by the share `margin`."""
        formulas, scale = self.formulas, np.where(self.scale > 0, self.scale, np.inf)[1:]
        distances = formulas.excess(self.values_here) / scale
        length = float(np.sqrt(distances @ distances))
        if not length > 1e-10:
            return self.origin
        unit = length * min(length, 1.0)
        inside = np.where(formulas.equality, 0.0, margin * length)

        def objective(values: Floats) -> tuple[float, Floats]:
            gaps = values[1:] / scale + inside
            gaps = np.where(formulas.equality, gaps, np.maximum(gaps, 0.0))
            return float(gaps @ gaps) / (2 * unit), np.append(0.0, gaps / scale / unit)

        kept = formulas.known & (distances < 1e-6)
        return self._minimise(
            objective, self.origin, reach, kept, np.zeros(kept.size), min(length, 1.0)
        )[0]

    def _minimise(
        self,
        objective: Callable[[Floats], tuple[float, Floats]],
        start: Floats,
        reach: float,
        rows: Mask,
        limits: Floats,
        stride: float = 1.0,
    ) -> tuple[Floats, Floats]:
        """SLSQP on a function of the formulas' values, with these rows held to their limits.

        `objective` gives a number and its gradient with respect to the values. `stride` is the
        expected length of the step. Returns the step, and a multiplier for each row.
        """
        rows = rows & (self.scale[1:] > 0)
        equalities = np.flatnonzero(rows & self.formulas.equality)[: self.size]
        order = np.concatenate([equalities, np.flatnonzero(rows & ~self.formulas.equality)])
        scale, (normals, room) = self.scale[1:][order], self._walls(reach)
        split, limits = equalities.size, limits[order]
        order = order + 1

        # SciPy asks for the objective and the constraints in turn, so each point is kept.
        @lru_cache(maxsize=1)
        def values(point: bytes) -> tuple[float, Floats, Floats]:
            z = np.frombuffer(point) * stride
            if not np.isfinite(found := self.values(z)).all():
                found = self.values_here + _UNDEFINED * self.scale
            slack = (limits - found[order]) / scale, room - normals @ z, [(reach**2 - z @ z) / 2]
            return *objective(found), np.concatenate(slack)

        @lru_cache(maxsize=1)
        def slopes(point: bytes) -> tuple[Floats, Floats]:
            z = np.frombuffer(point) * stride
            found = self.slopes(z)
            jacobian = -np.concatenate([found[order] / scale[:, None], normals, z[None]])
            return values(point)[1] @ found, jacobian

        constraints = [
            {
                "type": kind,
                "fun": lambda w, part=part: values(w.tobytes())[2][part] / stride,
                "jac": lambda w, part=part: slopes(w.tobytes())[1][part],
            }
            for kind, part in (("eq", np.s_[:split]), ("ineq", np.s_[split:]))
            if kind == "ineq" or split
        ]
        result = minimize(  # type: ignore[call-overload]
            lambda w: values(w.tobytes())[0],
            start / stride,
            jac=lambda w: slopes(w.tobytes())[0] * stride,
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": _ITERATIONS, "ftol": _PRECISION},
        )
        z, multipliers = result.x * stride, np.zeros(rows.size)
        if not np.isfinite(z).all():
            return start, multipliers
        if result.status in (0, 9):
            multipliers[order - 1] = np.nan_to_num(result.multipliers[: order.size]) / scale
        return z * min(1.0, reach / (np.sqrt(z @ z) or 1.0)), multipliers
