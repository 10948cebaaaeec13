"""Packing and slicing leave every value as it was."""

import numpy as np
import pytest

from cpso.model.graph import Graph
from tests.cpso.random_graphs import plainly, random_points, random_program


@pytest.mark.parametrize("seed", range(6))
def test_a_packed_program_has_the_same_values(seed):
    program = random_program(seed, steps=2500, longest=1 + seed % 3)
    outputs, nodes = program.packed
    assert len(nodes) < len(program.nodes)
    for x in random_points(2):
        assert plainly(outputs, x) == pytest.approx(plainly(program.outputs, x))


@pytest.mark.parametrize("seed", range(30))
def test_some_rows_have_the_values_that_they_had_among_all(seed):
    program, rng, (x,) = random_program(seed), np.random.default_rng(seed), random_points(1)
    values, kept = plainly(program.outputs, x), rng.random(program.row_count) < 0.5
    fewer = program.keeping(kept)
    assert plainly(fewer.outputs, x) == pytest.approx(values[np.append(True, kept)])
    assert fewer.equality.tolist() == program.equality[kept].tolist()
    numbers = rng.integers(program.row_count, size=4)
    assert plainly([program.residuals(Graph(), numbers)], x) == pytest.approx(values[1 + numbers])
