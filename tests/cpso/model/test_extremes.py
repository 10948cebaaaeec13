"""Each operation's interval, curvature and slopes, against arithmetic of 80 digits."""

import mpmath
import numpy as np
import pytest

from cpso.analysis.propagation import outwards
from cpso.model.operations import OPERATIONS

pytestmark = pytest.mark.usefixtures("quiet_numpy")

mp = mpmath.mp.clone()
mp.dps = 80
PRECISE = {
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a**b,
    "abs": abs,
    "min": min,
    "max": max,
    "log2": lambda a: mp.log(a, 2),
    "lgamma": lambda a: mp.log(abs(mp.gamma(a))),
    "round": mp.nint,
    # Further out these are 0, 1 or 2 to any number of digits, and slow to compute.
    "erf": lambda a: mp.erf(max(min(a, 1e4), -1e4)),
    "erfc": lambda a: mp.erfc(max(min(a, 1e4), -1e4)),
}
NAMES = [name for name, op in OPERATIONS.items() if name in PRECISE or hasattr(mp, name)]
# Where functions underflow, overflow, saturate, vanish or turn.
SIZES = [0, 1e-190, 1e-160, 1e-20, 1e-9, 0.5, 1 - 1e-16, 1, 1 + 2e-16, np.pi / 2, 2, 2 + 4e-16]
SIZES += [np.pi, 6, 19.5, 27, 171.7, 709, 711, 746, 900, 1e6, 1.7e9, 1e16, 1e160, 1e290]
EXPONENTS = [-900, -3, -2, -1, -0.5, 0.001, 1 / 3, 0.5, 1.5, 2, 3, 4, 900, 901]
BOXES = 150


def cases(name):
    """An interval for each operand, and three evenly spaced points within them."""
    operation, rng, intervals = OPERATIONS[name], np.random.default_rng(0), []
    for k in range(operation.arity):
        ends = rng.choice(SIZES, (2, BOXES)) * rng.choice([-1, 1, 1], (2, BOXES))
        ends[1] = np.where(rng.random(BOXES) < 0.4, ends[0] * rng.choice([1, 1.01], BOXES), ends[1])
        if name == "pow" and k:
            ends = np.where(rng.random(BOXES) < 0.8, rng.choice(EXPONENTS, BOXES), ends.clip(-9, 9))
        intervals.append(tuple(np.sort(ends, axis=0)))
    shares = [mp.mpf(0), mp.mpf(0.5), mp.mpf(1)]
    points = [
        [
            [(1 - s) * mp.mpf(low[n]) + s * mp.mpf(high[n]) for low, high in intervals]
            for s in shares
        ]
        for n in range(BOXES)
    ]
    return operation, intervals, points


def value(name, point):
    """None where it is undefined."""
    try:
        found = (PRECISE.get(name) or getattr(mp, name))(*point)
    except (ValueError, ZeroDivisionError):
        return None
    return found if not isinstance(found, mp.mpc) and mp.isfinite(found) else None


def is_at_most(a, b):
    return a <= b + mp.mpf(10) ** -70 * (abs(a) + abs(b))


@pytest.mark.parametrize("name", NAMES)
def test_its_interval_holds_the_true_values(name):
    operation, intervals, points = cases(name)
    low, high = outwards(operation.image(*intervals))
    values = [(n, point, value(name, point)) for n in range(BOXES) for point in points[n]]
    defined = [entry for entry in values if entry[2] is not None]
    assert len(defined) > BOXES / 4
    assert [point for n, point, found in defined if not low[n] <= found <= high[n]] == []


@pytest.mark.parametrize("name", [name for name in NAMES if OPERATIONS[name].preimage])
def test_going_back_from_its_interval_loses_no_operand(name):
    operation, intervals, points = cases(name)
    back = operation.preimage(outwards(operation.image(*intervals)), *intervals)
    back = [outwards(interval) for interval in back]
    lost = [
        point
        for n in range(BOXES)
        for point in points[n]
        if value(name, point) is not None
        and not all(low[n] <= x <= high[n] for x, (low, high) in zip(point, back, strict=True))
    ]
    assert lost == []


@pytest.mark.parametrize("name", [name for name in NAMES if OPERATIONS[name].curvature])
def test_it_bends_as_it_says(name):
    operation, intervals, points = cases(name)
    convex, concave = operation.curvature(*intervals)
    for n in np.flatnonzero(convex | concave):
        first, middle, last = (value(name, point) for point in points[n])
        if first is not None and last is not None:
            assert not convex[n] or is_at_most(middle, (first + last) / 2), points[n]
            assert not concave[n] or is_at_most((first + last) / 2, middle), points[n]


@pytest.mark.parametrize("name", [name for name in NAMES if OPERATIONS[name].monotonicity])
def test_it_rises_and_falls_as_it_says(name):
    operation, intervals, points = cases(name)
    for k, (rises, falls) in enumerate(operation.monotonicity(*intervals)):
        for n in np.flatnonzero(rises | falls):
            held = points[n][1]
            first, last = (value(name, [*held[:k], p[k], *held[k + 1 :]]) for p in points[n][::2])
            if first is not None and last is not None:
                assert not rises[n] or is_at_most(first, last), points[n]
                assert not falls[n] or is_at_most(last, first), points[n]
