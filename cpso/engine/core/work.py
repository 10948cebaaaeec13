"""Work, counted in place of time so that a seed gives the same run on a busy machine.

A unit is about a microsecond. Every price is here; each was fitted to timings of its step.
"""

from cpso.analysis.factorable import Form
from cpso.analysis.size import Size
from cpso.analysis.structure import Structure
from cpso.engine.core.run import Run
from cpso.model.arrays import Floats
from cpso.solvers.scip import Prices

MILLISECOND = 1e3
SECOND = 1e6
_BATCH_CELLS, _BATCH_WORK, _LEAST_BATCH = 2_000_000, 30 * MILLISECOND, 8


class Meter:
    """Counts the work of a search."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.work = 0.0
        self.scip_hangs = False
        """A search that was meant to be short had to be given up, and so would the next."""
        self.poll = run.poll
        self.seconds_left = run.seconds_left
        self.require_time = run.require_time

    def spend(self, work: float, evaluations: int = 0) -> None:
        """Also the place where a cancel or the time limit breaks in."""
        self.work += work
        self._run.evaluations += evaluations
        self.poll()

    def end_generation(self, positions: Floats | None = None) -> None:
        self._run.end_generation(positions)


class Batches:
    """What it costs to evaluate a program at many points, and how many to take at once."""

    def __init__(self, structure: Structure, steps: int) -> None:
        self._steps, variables = steps, structure.program.domain.size
        self.per_point = per_point(structure.size, variables)
        self.width = variables + structure.program.row_count
        """The numbers that a point and its values take."""
        most = min(_BATCH_CELLS / self.width, _BATCH_WORK / self.per_point)
        self.size = int(max(most, _LEAST_BATCH))

    def work(self, count: int) -> float:
        return batch(self._steps, count, self.per_point)


def per_point(size: Size, variables: int) -> float:
    return 0.001 * size.cheap_terms + 0.012 * size.dear_terms + 0.002 * variables


def batch(steps: int, count: int, per_point: float) -> float:
    """Evaluating so many points, with so many calls of numexpr and NumPy."""
    return 25 + 2.5 * steps + count * per_point


def arrays(cells: float) -> float:
    """A dozen NumPy operations on arrays of this size."""
    return 80 + 0.018 * cells


def swarm_generation(cells: float) -> float:
    return 110 + 0.025 * cells


def analysis(nodes: int, terms: int) -> float:
    """Presolve, or building a program's derivatives."""
    return 500 + 15 * nodes + 0.4 * terms


def gradient(variables: int, per_point: float) -> float:
    return 15 + 2 * per_point + 0.02 * variables


def propagation(entries: int) -> float:
    return 120 + 0.3 * entries


def local_solve(variables: int) -> float:
    """Around the solver's iterations: scaling, setting up and offering the point."""
    return 650 + 3 * variables


def projection_step(entries: int, variables: int) -> float:
    return 120 + 0.3 * entries + 3 * variables


def slsqp_value(per_point: float) -> float:
    return 25 + 2 * per_point


def slsqp_algebra(variables: int, rows: int) -> float:
    return 40 + 0.08 * variables * (variables + rows) + 2e-4 * variables**2 * (2 * variables + rows)


def slsqp_iteration(variables: int, rows: int, per_point: float) -> float:
    return slsqp_algebra(variables, rows) + 6 * per_point


def slsqp_solve(variables: int, rows: int, per_point: float) -> float:
    return (15 + variables / 2) * (slsqp_algebra(variables, rows) + 10 * per_point)


def lbfgsb_evaluation(variables: int, per_point: float) -> float:
    return 80 + 0.25 * variables + 8 * per_point


def lbfgsb_solve(variables: int, per_point: float) -> float:
    return 100 * lbfgsb_evaluation(variables, per_point)


def gauss_newton_iteration(residuals: int, variables: int, per_point: float) -> float:
    return 30 + residuals * variables * (0.01 + 0.001 * variables) + 4 * per_point


def gauss_newton_solve(residuals: int, variables: int, per_point: float) -> float:
    return 15 * gauss_newton_iteration(residuals, variables, per_point)


def projection(residuals: int, linear: int, per_point: float) -> float:
    """Solving for the linear variables of one sample."""
    return 1 + (1 + linear) * (per_point + 0.006 * residuals)


def ipopt_iteration(size: Size, dimensions: int, entries: int, per_point: float) -> float:
    """`dimensions` are the variables and the rows together, and `entries` the Jacobian's."""
    hessian = (
        0.04 * size.hessian_entries + 0.001 * size.hessian_terms
    ) * size.hessian_is_affordable
    return 260 + dimensions + 0.17 * entries + hessian + 10 * per_point


def hessian(size: Size) -> float:
    """Deriving it."""
    return 0.03 * size.hessian_terms * size.hessian_is_affordable


def ipopt_start(iteration: float) -> float:
    return 4 * iteration


def ipopt_solve(iteration: float) -> float:
    return 40 * iteration


def simplex(size: float, pivots: int) -> float:
    return 400 + 0.3 * size + pivots * (5 + size / 600)


def kkt_check(entries: int, variables: int) -> float:
    return 1500 + 3 * entries + 10 * variables


def integer_program(entries: int, pivots: int) -> float:
    return 5000 + 20 * entries + pivots * (60 + entries / 100)


def linear_node(entries: int, solves: int, pivots: int) -> float:
    return 300 + 0.5 * entries + solves * (900 + 0.5 * entries) + pivots * (5 + entries / 1000)


def interval_batch(form: Form, boxes: int) -> float:
    groups = sum(len(level.groups) for level in form.levels)
    return 1500 + 350 * groups + 0.35 * boxes * form.size


def scip(form: Form) -> Prices:
    entries = form.outputs.rows.size + sum(level.operands.rows.size for level in form.levels)
    atoms = form.size - form.variables
    return Prices(
        start=6000 + 15 * entries + 50 * atoms,
        pivot=20 + 0.008 * entries,
        relaxation=55 + 0.7 * atoms + 0.4 * entries,
        node=120 + 0.3 * atoms,
    )
