"""Choosing points, and finding the holes between them."""

import numpy as np
import pytest

from cpso.engine.fronts.holes import holes
from cpso.engine.fronts.hypervolume import choose, evened, gain


def line(positions):
    return np.column_stack([positions, 1 - np.array(positions)])


def test_a_new_point_gains_the_box_that_only_it_dominates():
    assert gain(line([0, 1]), line([0, 0.25, 1])) == pytest.approx(0.75 * 0.25)
    corners = np.eye(3)
    assert gain(corners, np.vstack([corners, [0.5] * 3])) == pytest.approx(0.5**3)


def test_a_straight_front_is_divided_evenly_in_any_units():
    values = line(np.linspace(0, 1, 301)) * [1e9, 1e-9]
    chosen = evened(values, choose(values, 4))
    assert values[chosen, 0] / 1e9 == pytest.approx([0, 1 / 3, 2 / 3, 1], abs=0.01)


def test_the_best_point_of_each_objective_is_chosen():
    values = np.random.default_rng(0).dirichlet([1, 1, 1], 200)
    chosen = choose(values, 10)
    assert len(set(chosen)) == 10
    assert set(values.argmin(axis=0)) <= set(chosen)


@pytest.mark.parametrize("objectives", [2, 3])
def test_holes_are_between_neighbours_and_the_largest_comes_first(objectives):
    values = line([0, 0.1, 0.6, 0.9, 0.95, 1])[:, [0, 1, 0][:objectives]]
    assert np.sort(holes(values)).tolist()[:3] == [[1, 2], [2, 3], [0, 1]]
