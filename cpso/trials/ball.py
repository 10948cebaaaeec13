"""The least of a quadratic in a ball: the trust-region step of a problem with no constraints."""

import numpy as np

from cpso.model.arrays import Floats

_NEWTON_STEPS = 20
_ACTIVE_SET_ROUNDS = 10
_TOGETHER = 1.5  # walls that a step meets within this ratio of its length become active at once


def ball_step(gradient: Floats, hessian: Floats, reach: float) -> Floats:
    """By Newton's method on the secular equation, as in Moré and Sorensen."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = gradient @ axes
    size = max(np.abs(slopes).max(), reach * max(-curvatures[0], curvatures[-1]))
    if not (0 < size < np.inf and reach > 0):
        return np.zeros(gradient.size)
    slopes, curvatures = slopes / size, curvatures * (reach / size)
    if curvatures[0] < 0:
        curvatures = curvatures - curvatures[0]
        if abs(slopes[0]) < 1e-10:
            slopes[0] = 1e-10  # at a saddle point, either way along the downward axis will do
    shift = max(float((np.abs(slopes) - curvatures).max()), 1e-30)
    for _ in range(_NEWTON_STEPS):
        step = slopes / (curvatures + shift)
        length = float(step @ step) ** 0.5
        if length < 1.01:
            break
        shift += (length - 1) * length**2 / float(step @ (step / (curvatures + shift)))
    return np.asarray(axes @ step * (-reach / max(length, 1.0)))


def walled_step(
    gradient: Floats, hessian: Floats, reach: float, normals: Floats, room: Floats
) -> Floats:
    """With `normals @ z <= room` as well, by an active set. The room is never negative."""
    z = ball_step(gradient, hessian, reach)
    if not room.size:
        return z
    best, least = 0 * z, 0.0
    active = np.zeros(room.size, dtype=bool)
    for _ in range(_ACTIVE_SET_ROUNDS):
        rise = normals @ z
        shares = np.where((rise > room + 1e-12) & ~active, room / rise, np.inf)
        inside = z * min(shares.min(), 1.0)
        if (value := float(inside @ (gradient + hessian @ inside / 2))) < least:
            best, least = inside, value
        if shares.min() < np.inf:
            active |= shares <= _TOGETHER * shares.min()
        elif active.any():
            # The ball holds the step back too, if the step reaches it.
            holding = np.concatenate([normals[active], z[None] * (z @ z > 0.99 * reach**2)])
            multipliers = np.linalg.lstsq(holding.T, -gradient - hessian @ z)[0][:-1]
            if multipliers.min() >= 0:
                break
            active[np.flatnonzero(active)[multipliers.argmin()]] = False
        if not active.any():
            break
        if (along := _on_walls(gradient, hessian, reach, normals[active], room[active])) is None:
            break
        z = along
    return best


def _on_walls(
    gradient: Floats, hessian: Floats, reach: float, normals: Floats, room: Floats
) -> Floats | None:
    """The step with `normals @ z == room`, or None if the walls do not meet inside the ball."""
    if (count := room.size) > gradient.size:
        return None
    axes, triangle = np.linalg.qr(normals.T, mode="complete")
    if np.abs(triangle.diagonal()).min() < 1e-10:
        return None
    base, free = axes[:, :count] @ np.linalg.solve(triangle[:count].T, room), axes[:, count:]
    if (left := reach**2 - float(base @ base)) < 0:
        return None
    if free.size:
        slope, bend = (gradient + hessian @ base) @ free, free.T @ hessian @ free
        base = base + free @ ball_step(slope, bend, left**0.5)
    return np.asarray(base)
