"""Every kind of node, in each back end."""

import numpy as np
import pytest

from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from tests.cpso.random_graphs import plainly, random_points, random_program


@pytest.mark.parametrize("seed", range(30))
def test_the_back_ends_agree_with_plain_evaluation(seed):
    program, points = random_program(seed, longest=150 if seed % 3 == 0 else 5), random_points(3)
    expected = np.array([plainly(program.outputs, x) for x in points])
    np.testing.assert_allclose(Evaluator(program.outputs)(points), expected, 1e-7, 1e-10)
    derivatives, x, step = Derivatives(program), points[0], 1e-7 * points[1]
    np.testing.assert_allclose(derivatives.values(x), expected[0], 1e-7, 1e-10)
    change = (plainly(program.outputs, x + step) - plainly(program.outputs, x - step)) / 2
    slopes = derivatives.matrix(derivatives.entries(x))
    np.testing.assert_allclose(slopes @ step, change, 1e-4, 1e-11)
