"""SciPy's routine, called directly, does what `minimize` makes it do."""

import numpy as np
import pytest

from cpso.solvers.slsqp_loop import DenseProgram, by_minimize, from_zero


@pytest.mark.parametrize("seed", range(40))
def test_both_ways_end_at_the_same_point(seed):
    rng = np.random.default_rng(seed)
    size, rows = rng.integers(1, 9), rng.integers(0, 12) * (seed % 5 > 0)
    equalities = rng.integers(0, min(size, rows) + 1)
    slopes, centre = rng.normal(size=(1 + rows, size)), rng.normal(size=size)
    bends = np.append(1.0, -rng.random(rows) / 9)
    program = DenseProgram(
        lambda y: 1 + slopes @ y + bends * np.sum((y - centre) ** 2),
        lambda y: slopes + 2 * np.outer(bends, y - centre),
        int(equalities),
        int(rows),
        np.where(rng.random(size) < 0.3, -np.inf, -rng.random(size) * 3),
        np.where(rng.random(size) < 0.3, np.inf, rng.random(size) * 3),
    )
    ours, theirs = (solve(program, 30, 1e-10) for solve in (from_zero, by_minimize))
    assert (ours[2] == 0) == (theirs[2] == 0)
    if ours[2] == 0:
        assert ours[0] == pytest.approx(theirs[0], abs=1e-7)
        assert ours[1] == pytest.approx(theirs[1], rel=1e-5, abs=1e-5)


def test_a_solve_ends_soon_when_rounding_keeps_a_row_from_being_met():
    calls = []

    def values(y):
        calls.append(y)
        return np.array([(y[0] - 1) ** 2, 1e-8 + abs(y[1])])

    def jacobian(y):
        return np.array([[2 * (y[0] - 1), 0.0], [0.0, 1.0]])

    program = DenseProgram(values, jacobian, 1, 1, np.full(2, -5.0), np.full(2, 5.0))
    y, _, mode = from_zero(program, 1000, 1e-10)
    assert y == pytest.approx([1, 0], abs=1e-6)
    assert mode != 0
    assert len(calls) < 200
