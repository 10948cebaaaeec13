"""Each adapter gives its solver's point, multipliers and status in our terms."""

import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

from cpso.evaluation.derivatives import Derivatives
from cpso.lowering.checking import check
from cpso.model.pausing import never
from cpso.solvers.highs import LinearProgram
from cpso.solvers.ipopt import Ipopt
from cpso.solvers.lbfgsb import lbfgsb
from cpso.solvers.least_norm import least_norm
from cpso.solvers.outcome import Status
from cpso.solvers.scaled import Scaled
from cpso.solvers.slsqp import slsqp

pytestmark = pytest.mark.usefixtures("quiet_numpy")

SOLVERS = {
    "slsqp": lambda problem: slsqp(problem, 100, lambda _: None),
    "ipopt": lambda problem: ipopt(problem, True),
    "plain": lambda problem: ipopt(problem, False),
}


def ipopt(problem, tuned, watch=lambda _: True):
    return Ipopt(problem.derivatives, tuned, "adaptive" if tuned else "monotone")(
        problem, watch, never
    )


def scaled(*rows):
    variables = {"a": [-3, 3], "b": [-3, 3], "c": [-3, 3]}
    document = {"variables": variables, "minimize": "(a - 4)^2 + b^2 + c^2", "constraints": rows}
    program = check(document).program
    bounds, unit = (program.domain.lower, program.domain.upper), np.array([0.5, 2, 7])
    return Scaled(Derivatives(program), program.equality, np.full(3, 0.3), bounds, unit)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_point_and_multipliers_are_in_the_programs_units(solver):
    outcome = SOLVERS[solver](scaled("100*a <= 100", "b + c == 2", "b <= 2"))
    assert outcome.status is Status.CONVERGED
    assert outcome.x == pytest.approx([1, 1, 1], abs=1e-4)
    assert outcome.duals == pytest.approx([0.06, -2, 0], abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_rows_that_cannot_hold_are_not_called_converged(solver):
    assert SOLVERS[solver](scaled("a + b >= 2", "a + b <= 1")).status is not Status.CONVERGED


def test_lbfgsb_stops_at_a_bound():
    assert lbfgsb(scaled(), lambda: None).x == pytest.approx([3, 0, 0], abs=1e-6)


def test_an_error_in_ipopts_watcher_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        ipopt(scaled(), True, lambda _: 1 / 0)


def linear_solution(row, lower, upper, most):
    program = LinearProgram(csr_array([row]), (np.array([lower]), np.array([upper])), lambda: None)
    return program.solve(np.array([-1.0, -1.0]), (np.zeros(2), np.full(2, most)))


def test_a_linear_program_and_its_multiplier():
    found = linear_solution([2.0, 4.0], -np.inf, 8.0, 3.0)
    assert (found.x, found.duals) == (pytest.approx([3, 0.5]), pytest.approx([0.25]))
    assert linear_solution([2.0, 4.0], 19.0, np.inf, 3.0).status is Status.INFEASIBLE


def test_an_entry_that_highs_drops_proves_nothing():
    assert linear_solution([1e-14, 0.0], 1.0, np.inf, 1e15).status is not Status.INFEASIBLE


@pytest.mark.parametrize("size", [8, 220])
def test_least_norm_with_repeated_rows(size):
    rows = random_array((size // 2, size), density=0.3, rng=0).toarray()
    matrix = np.vstack([rows, rows])
    right = matrix @ np.sin(np.arange(size))
    expected = np.linalg.pinv(rows) @ right[: size // 2]
    found = least_norm(csr_array(matrix), right)
    assert matrix @ found == pytest.approx(right, abs=1e-8)
    assert found == pytest.approx(expected, abs=1e-3)
