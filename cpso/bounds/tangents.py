"""The least value of a convex Lagrangian over a box, from its tangent at one point.

For any multipliers of the right signs, the Lagrangian is at most the objective at every feasible
point, and its tangent is lower still. The tangent's slope is never exactly zero, so it is charged
over each variable's whole range. Where that range is too long or has no end, a second argument
takes over: tangents at nearby points and multipliers slope both ways along those variables, so
some mixture of them is exactly level there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array

from cpso.model.arrays import Bounds, Floats, Ints, Mask
from cpso.model.pausing import Pause, never
from cpso.tolerances import EPSILON

_MOST_LEVELLED = 1000  # variables, since levelling them takes dense linear algebra
_MOST_CELLS, _MOST_EXACT_CELLS = 4_000_000, 600
_AFFORDABLE = 0.1  # the share of the allowed gap that slopes may cost without being levelled
_ROUNDS = 3  # levelling some variables disturbs the slopes of others, which then join them
_MARGIN = 4.0  # nearby tangents are taken this many times further out than should be needed
_SHORTEST = 1e-6  # share of a full move; a shorter one could be lost in the rounding of the point
_CURVED = 1e-13  # an eigenvalue of the Hessian with a unit diagonal, above which it is not rounding


@dataclass(frozen=True)
class Tangent:
    """Of the Lagrangian at `x`. The first of the `weights` is the objective's."""

    x: Floats
    weights: Floats
    outputs: Floats
    """The values of the objective and of each constraint."""
    jacobian: csr_array
    value_error: float
    slope_error: Floats
    unsigned: Mask
    """The outputs whose weight may take either sign: the linear equalities."""


@dataclass(frozen=True)
class Curvature:
    """What a Lagrangian that is not linear can tell about other points."""

    at: Callable[[Floats], tuple[float, Floats]]
    """Its value and gradient."""
    hessian_times: Callable[[Floats], Floats]


def tangent_bound(
    tangent: Tangent,
    box: Bounds,
    allowed: float,
    curvature: Curvature | None = None,
    pause: Pause = never,
) -> float:
    """A value below the Lagrangian all over the box, if that is convex there.

    `allowed` is the loss that the caller can accept. It sets the effort, and not the validity.
    """
    plane = _Plane(tangent, box)
    charges = plane.charges(tangent.slope_error)
    bound = plane.height - charges.sum()
    endless, costly = np.isinf(charges), charges > _AFFORDABLE * allowed / charges.size
    for chosen in (endless, costly) if (endless != costly).any() else (costly,):
        for _ in range(_ROUNDS):
            if not chosen.any() or plane.height - bound <= _AFFORDABLE * allowed:
                break
            mixture = plane.levelled(np.flatnonzero(chosen), allowed, curvature, pause)
            if mixture is None and curvature is None:
                mixture = plane.levelled_exactly(np.flatnonzero(chosen))
            if mixture is None:
                break
            charges = np.where(chosen, 0.0, plane.charges(tangent.slope_error + mixture[1]))
            bound = max(bound, plane.height - mixture[0] - charges.sum())
            if not (disturbed := charges > _AFFORDABLE * allowed).any():
                break
            chosen = chosen | disturbed
    return float(bound) if bound < np.inf else -np.inf


class _Plane:
    """A tangent over a box."""

    def __init__(self, tangent: Tangent, box: Bounds) -> None:
        self.tangent, self.box = tangent, box
        self.value = float(tangent.weights @ tangent.outputs)
        self.height = self.value - tangent.value_error
        self.slope: Floats = tangent.weights @ tangent.jacobian

    def charges(self, error: Floats) -> Floats:
        """How far the plane may fall along each variable, if its slopes are so uncertain."""
        moves = np.array(self.box) - self.tangent.x
        slopes = np.array([self.slope + error, self.slope - error])
        falls = np.where((slopes == 0) | (moves == 0), 0.0, -slopes * moves).max(axis=0)
        return np.where(falls < np.inf, np.maximum(falls, 0.0) * (1 + 4 * EPSILON), np.inf)

    def levelled(
        self, chosen: Ints, allowed: float, curvature: Curvature | None, pause: Pause
    ) -> tuple[float, Floats] | None:
        """Of a mixture that is level along the chosen variables, if one is shown to exist.

        Gives how much lower it may be at the point, and by how much its other slopes may differ.
        """
        tangent, slope, error = self.tangent, self.slope[chosen], self.tangent.slope_error[chosen]
        if chosen.size > _MOST_LEVELLED or not np.isfinite(slope + error).all():
            return None
        rows, shifts = self._multiplier_moves(chosen)
        if rows.size * chosen.size > _MOST_CELLS:
            return None
        by_multipliers = shifts[:, None] * tangent.jacobian[rows][:, chosen].toarray()
        steps, by_steps = self._point_moves(chosen, allowed, curvature, pause)
        needed = _mixture_needed(np.vstack([by_multipliers, by_steps]), slope[None], error)
        if not needed < 1 / 2:
            return None
        share = min(max(_MARGIN * needed, _SHORTEST * bool(steps.size)), 1.0)
        loss = share * np.abs(shifts * tangent.outputs[rows]).max(initial=0.0)
        spread = share * (shifts @ abs(tangent.jacobian[rows]))
        if curvature is None or not steps.size:
            return loss, spread

        # The Hessian only proposed these moves. What counts is the tangent found at each.
        slopes = np.zeros((len(steps), 2, chosen.size))
        for k, side in np.ndindex(len(steps), 2):
            x = tangent.x.copy()
            x[chosen] += (-1) ** side * share * steps[k]
            x = np.clip(x, *self.box)
            value, gradient = curvature.at(x)
            loss = np.maximum(loss, self.value - (value + gradient @ (tangent.x - x)))
            spread = np.maximum(spread, np.abs(gradient - self.slope))
            slopes[k, side] = gradient[chosen]
            pause()
        changes = np.vstack([share * by_multipliers, (slopes[:, 0] - slopes[:, 1]) / 2])
        centres = np.vstack([slope, slopes.mean(axis=1)])
        is_level = _mixture_needed(changes, centres, error) < 1 / 2
        return (float(loss), spread) if is_level and np.isfinite(loss) else None

    def levelled_exactly(self, chosen: Ints) -> tuple[float, Floats] | None:
        """The same for a linear program in which the variables' columns depend on each other.

        No test in floating point can show that, so the multipliers are solved for in fractions.
        """
        tangent = self.tangent
        used = np.flatnonzero((tangent.weights != 0) | tangent.unsigned)
        if used.size * chosen.size > _MOST_EXACT_CELLS:
            return None
        columns = tangent.jacobian[used][:, chosen].toarray().T
        if not (np.isfinite(columns).all() and np.isfinite(tangent.weights).all()):
            return None
        changes = _cancelling(columns, tangent.weights[used], movable=used > 0)
        if changes is None:
            return None
        shifts = np.abs(changes) * (1 + EPSILON)
        if (shifts > np.abs(tangent.weights[used]))[~tangent.unsigned[used]].any():
            return None
        return float(shifts @ np.abs(tangent.outputs[used])), shifts @ abs(tangent.jacobian[used])

    def _multiplier_moves(self, chosen: Ints) -> tuple[Ints, Floats]:
        """Constraints that hold the chosen variables, and how far each multiplier may move."""
        tangent = self.tangent
        entries, shifts = abs(tangent.jacobian[:, chosen]), np.abs(tangent.weights)
        sizes = shifts @ entries
        if tangent.unsigned.any():
            shares = (entries @ np.where(sizes > 0, 1 / sizes, 0.0))[tangent.unsigned]
            shifts[tangent.unsigned] = np.where(shares > 0, 1 / shares, 0.0)
        rows = 1 + np.flatnonzero((shifts * (entries @ np.ones(chosen.size)))[1:])
        return rows, shifts[rows]

    def _point_moves(
        self, chosen: Ints, allowed: float, curvature: Curvature | None, pause: Pause
    ) -> tuple[Floats, Floats]:
        """Steps along the Hessian's eigenvectors, and the change of slope that each should give."""
        hessian = np.zeros((chosen.size * (curvature is not None), chosen.size))
        for row, j in zip(hessian, chosen.tolist(), strict=False):
            assert curvature
            row[:] = curvature.hessian_times(np.eye(1, self.slope.size, j)[0])[chosen]
            pause()
        if not (hessian.any() and np.isfinite(hessian).all()):
            return hessian[:0], hessian[:0]
        scale = np.where(hessian.diagonal() > 0, np.abs(hessian.diagonal()) ** -0.5, 0.0)
        values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
        curved = values > _CURVED
        steps = (vectors[:, curved] * np.sqrt(_AFFORDABLE * allowed / values[curved])).T * scale
        return steps, steps @ hessian


def _mixture_needed(changes: Floats, centres: Floats, error: Floats) -> float:
    """Below 1, the slopes `centre ± change` surround zero, even if each is wrong by `error`.

    The value is the total weight of changes that it takes to undo the worst centre.
    """
    sizes = np.abs(changes).max(axis=0, initial=0.0)
    if len(changes) < sizes.size or not (np.isfinite(changes).all() and sizes.all()):
        return np.inf
    try:
        inverse = np.linalg.pinv(changes.T / sizes[:, None], rcond=EPSILON)
    except np.linalg.LinAlgError:
        return np.inf
    missed = np.abs(changes.T / sizes[:, None] @ inverse - np.eye(sizes.size)).sum(axis=0).max()
    weights = np.abs(inverse @ (centres / sizes).T).sum(axis=0).max()
    total = weights + (np.abs(inverse) @ (error / sizes)).sum()
    return float(total / (1 - 2 * missed)) if missed < 1 / 4 else np.inf


def _cancelling(matrix: Floats, weights: Floats, movable: Mask) -> Floats | None:
    """Changes to the movable weights that make `matrix @ weights` exactly zero, by elimination."""
    exact = np.vectorize(Fraction, otypes=[object])
    system = np.column_stack([exact(matrix * movable), -(exact(matrix) @ exact(weights))])
    pivots: dict[int, int] = {}
    for row in range(len(system)):
        column = int(
            (np.abs(system[row, :-1].astype(float)) * (np.abs(weights) + EPSILON)).argmax()
        )
        if not system[row, column]:
            if system[row, -1]:
                return None
            continue
        system[row] /= system[row, column]
        others = np.flatnonzero((system[:, column] != 0) & (np.arange(len(system)) != row))
        system[others] -= system[others, column, None] * system[row]
        pivots[column] = row
    changes = np.zeros(weights.size)
    changes[list(pivots)] = system[list(pivots.values()), -1]
    return changes


def slope_rounding(jacobian: csr_array, weights: Floats) -> Floats:
    """The error of adding up each variable's weighted derivatives."""
    counts = np.bincount(jacobian.indices, minlength=jacobian.shape[1])
    error: Floats = EPSILON * (counts + 8) * (np.abs(weights) @ abs(jacobian))
    return error
