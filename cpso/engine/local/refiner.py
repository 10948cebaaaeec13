"""One local solve from start to end: scale, descend, scale again, and land on the constraints."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import thread_time
from typing import Literal

import numpy as np

from cpso.engine.core import work
from cpso.engine.core.work import Meter
from cpso.engine.local.projection import project
from cpso.evaluation.derivatives import derivatives_of
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.model.graph import Node
from cpso.presolve.chain import Chain
from cpso.solvers.gauss_newton import gauss_newton
from cpso.solvers.ipopt import Ipopt, Strategy
from cpso.solvers.lbfgsb import lbfgsb
from cpso.solvers.outcome import Outcome, Status
from cpso.solvers.scaled import STEEPEST, Scaled
from cpso.solvers.slsqp import slsqp

Solver = Literal["slsqp", "ipopt", "plain ipopt", "default ipopt", "lbfgsb", "gauss-newton"]
"""IPOPT runs with our scaling and an adaptive barrier, with neither, or with all its defaults."""
_STRATEGIES: dict[Solver, Strategy] = {"plain ipopt": "monotone", "default ipopt": "default"}

_NEARLY_FEASIBLE = 1e-3  # scaled; from further out, projecting or scaling again is wasted
_FEASIBLE = 1e-8
_MOST_PASSES = 4
_GAIN = 1e-8  # of the objective; a pass that gains less is the last
_DENSE_ITERATION = 4 * work.MILLISECOND  # the dearest SLSQP iteration worth making
_DENSE_SOLVE = 3.0  # and with rows, its dearest solve, against one of IPOPT's
_IPOPT_SETUP = 2.0  # at most, against the time that the first derivatives took to build
_SHOW_WORK = 250 * work.MILLISECOND  # a long solve shows its point this often
# A solve may take so many iterations, and so many more for each variable. Beyond a few, it gets
# only what its work limit pays for.
_SLSQP_ITERATIONS, _IPOPT_ITERATIONS, _FEW_ITERATIONS = (80, 4), (150, 2), 50
# Likewise for Gauss-Newton, with its precision: in a first pass, and for an optimum worth more.
_ROUGH_FIT, _FINE_FIT = ((20, 3), 1e-7), ((200, 20), 1e-14)
# A solve was well scaled if the objective and each variable are at least this share of their unit.
_SCALED_OBJECTIVE, _SCALED_VARIABLE = 1e-3, 1e-2
_STEEPEST_PENALTY = 1e3  # times the objective, or its slope along the variables that can move
_SMALLEST_UNIT = 1e-5  # of a variable's range


@dataclass(frozen=True)
class Descent:
    """Where a local solve ended."""

    x: Floats
    objective: float = np.inf
    feasible: bool = False
    """By the scaled measure. Only the incumbent decides what is feasible for the user."""
    status: Status = Status.FAILED
    duals: Floats | None = None
    """Of the rows of the program that was solved."""


class Refiner:
    """Solves the program at the end of a chain of liftings, for points of its source."""

    def __init__(
        self,
        chain: Chain,
        meter: Meter,
        allowance: Floats | None = None,
        offer: Callable[[Floats], object] = lambda _: None,
        residuals: Node | None = None,
    ) -> None:
        """`offer` is given points along a long solve, and the last of one that is cut short.

        The objective is least where the sum of the squares of the `residuals` is.
        """
        self._residuals = None if chain.program.row_count else residuals
        self.chain, self.program, self.size = chain, chain.program, chain.structure.size
        self.meter, self.offer = meter, offer
        self.per_point = work.per_point(self.size, self.program.domain.size)
        began = thread_time()
        self.derivatives = derivatives = derivatives_of(self.program, meter.poll)
        self.seconds_to_derive = thread_time() - began
        meter.spend(work.analysis(len(self.program.packed[1]), self.program.terms))
        self.allowance = np.full(self.program.row_count, np.inf)
        if allowance is not None:
            self.allowance[: allowance.size] = allowance
        domain, self.count = self.program.domain, chain.source.program.domain.size
        self.pinned: Mask = (domain.lower == domain.upper)[self.count :]
        dimensions = derivatives.size + derivatives.height
        entries = derivatives.columns.size
        self.per_iteration = work.ipopt_iteration(self.size, dimensions, entries, self.per_point)
        self._ipopts: dict[Solver, Ipopt] = {}

    @cached_property
    def _linear(self) -> Mask | None:
        """Fixing discrete variables switches many linear rows off. Otherwise few ever are."""
        return self.chain.structure.is_linear[1:] if self.program.domain.has_discrete else None

    def solve_work(self, free: int) -> dict[Solver, float]:
        """What a typical solve would cost with each solver that suits so many variables."""
        free, rows = free + int((~self.pinned).sum()), self.program.row_count
        interior = work.ipopt_solve(self.per_iteration)
        dense = work.slsqp_solve(free, rows, self.per_point)
        if self._residuals:
            squares = work.gauss_newton_solve(self._residuals.size, free, self.per_point)
            return {"gauss-newton": squares, "slsqp": dense}
        is_outdone = rows and dense > _DENSE_SOLVE * interior
        if work.slsqp_algebra(free, rows) < _DENSE_ITERATION and not is_outdone:
            return {"ipopt": interior, "slsqp": dense}
        if rows or self.size.hessian_is_affordable:
            return {"ipopt": interior, "plain ipopt": interior}
        return {"lbfgsb": work.lbfgsb_solve(free, self.per_point)}

    def cheapest(self, free: int) -> Solver:
        costs = self.solve_work(free)
        return min(costs, key=costs.__getitem__)

    def scaled(self, x: Floats, bounds: Bounds, unit: Floats) -> Scaled:
        """The lifted program around x. An extra variable's unit is the change it has to follow."""
        (lower, upper), size, pinned, derivatives = bounds, x.size, self.pinned, self.derivatives
        origin = self.chain.reduce_point(np.minimum(np.maximum(x, lower), upper))
        if pinned.size:
            lower = np.append(lower, np.where(pinned, origin[size:], -np.inf))
            upper = np.append(upper, np.where(pinned, origin[size:], np.inf))
            unit = np.append(unit, np.zeros(pinned.size))
            change = np.abs(derivatives.entries(origin))
            change = np.where(change < STEEPEST, change, 0.0) * unit[derivatives.columns]
            of_row = np.zeros(derivatives.height)
            np.maximum.at(of_row, derivatives.rows, change)
            of_row[0] = 0.0
            followed = np.abs(origin)
            np.maximum.at(followed, derivatives.columns, of_row[derivatives.rows])
            unit[size:] = np.where(followed[size:] > 0, followed[size:], 1.0)
        unit, equality = self._tamed(origin, (lower, upper), unit), self.program.equality
        return Scaled(derivatives, equality, origin, (lower, upper), unit, self._linear)

    def _tamed(self, origin: Floats, bounds: Bounds, unit: Floats) -> Floats:
        """Smaller units for penalties, whose slopes would otherwise make all others look flat."""
        derivatives, gradient = self.derivatives, np.zeros(origin.size)
        first = slice(derivatives.starts[1])
        gradient[derivatives.columns[first]] = derivatives.entries(origin)[first]
        slopes = np.where(np.abs(gradient) < STEEPEST, np.abs(gradient), 0.0) * unit
        slopes *= bounds[0] < bounds[1]
        is_held = np.where(gradient > 0, origin <= bounds[0], origin >= bounds[1])
        is_held[self.count :] = True
        gentlest = slopes[slopes > 0].min(initial=np.inf)
        if not slopes.max(initial=0.0) > _STEEPEST_PENALTY * gentlest:
            return unit
        usual = max(gentlest, slopes[~is_held].max(initial=0.0), abs(derivatives.values(origin)[0]))
        return np.where(slopes > _STEEPEST_PENALTY * usual, unit * usual / slopes, unit)

    def solve(
        self,
        x: Floats,
        bounds: Bounds,
        unit: Floats,
        solver: Solver,
        worth_polishing: Callable[[float], bool] = lambda _: False,
        work_limit: float = np.inf,
    ) -> Descent:
        """Descend from x. Further passes are made while they gain and the objective is worth it."""
        best = Descent(x)
        for attempt in range(_MOST_PASSES):
            problem = self.scaled(best.x, bounds, local_unit(unit, best.x) if attempt else unit)
            if problem.is_hopeless(self.allowance):
                break
            try:
                outcome = self._run(problem, solver, work_limit, is_first=not attempt)
            except Exception:
                if best.feasible:
                    self.offer(best.x)
                raise
            if solver == "default ipopt":  # so that nothing done to its point can lose it
                self.offer(outcome.x[: x.size])
            end, violation = outcome.x, problem.violation(problem.values(outcome.x))
            if violation < _NEARLY_FEASIBLE:
                end = project(problem, end, self.allowance, self.meter)
            values = self.derivatives.values(end)
            feasible = problem.violation(values) < _FEASIBLE
            found = Descent(end[: x.size], values[0], feasible, outcome.status, outcome.duals)
            gain = best.objective - found.objective if best.feasible else np.inf
            if not best.feasible or (found.feasible and gain > 0):
                best = found
            solvers = self.solve_work(problem.free.size)
            if (
                not attempt
                and outcome.status is Status.FAILED
                and solver != "slsqp"
                and len(solvers) > 1
            ):
                solver = next(other for other in solvers if other != solver)
                if violation > problem.violation(problem.at_origin):  # it has diverged
                    best = Descent(x)
                continue
            if attempt and outcome.status is Status.INFEASIBLE:
                break
            if violation > _NEARLY_FEASIBLE or not gain > _GAIN * abs(found.objective):
                break
            if found.feasible and not worth_polishing(found.objective):
                break
            # A solver's own test of optimality is only as good as the scaling it was given.
            well_scaled = abs(found.objective) > _SCALED_OBJECTIVE * problem.row_unit[0]
            if solver == "gauss-newton":
                well_scaled = attempt > 0  # it scales itself at each step
            elif "slsqp" in solvers:
                inside = (found.x > bounds[0]) & (found.x < bounds[1])
                large = (np.abs(found.x) > _SCALED_VARIABLE * unit)[inside].all()
                well_scaled, solver = well_scaled and solver == "slsqp" and large, "slsqp"
            elif solver in _STRATEGIES:
                well_scaled, solver = True, "ipopt"
            if outcome.status is Status.CONVERGED and found.feasible and well_scaled:
                break
        return best

    def _run(self, problem: Scaled, solver: Solver, work_limit: float, is_first: bool) -> Outcome:
        meter, free = self.meter, problem.free.size
        meter.spend(work.local_solve(free))
        if not free:
            return Outcome(problem.origin, Status.CONVERGED)
        if solver == "lbfgsb":
            return lbfgsb(
                problem, lambda: meter.spend(work.lbfgsb_evaluation(free, self.per_point), 1)
            )
        if solver == "gauss-newton":
            return self._run_gauss_newton(
                problem, work_limit, *(_ROUGH_FIT if is_first else _FINE_FIT)
            )
        if solver != "slsqp":
            return self._run_ipopt(problem, solver, work_limit)

        def watch(rows: int | None) -> None:
            if rows is None:
                meter.spend(work.slsqp_value(self.per_point), 1)
            else:
                meter.spend(work.slsqp_iteration(free, rows, self.per_point))

        each = work.slsqp_iteration(free, self.program.row_count, self.per_point)
        return slsqp(problem, _iterations(_SLSQP_ITERATIONS, free, each, work_limit), watch)

    def _run_gauss_newton(
        self, problem: Scaled, work_limit: float, iterations: tuple[int, int], precision: float
    ) -> Outcome:
        assert self._residuals
        residuals = self.derivatives.of_residuals(self._residuals, self.meter.poll)
        free = problem.free.size
        each = work.gauss_newton_iteration(residuals.height, free, self.per_point)

        def watch(is_jacobian: bool) -> None:
            self.meter.spend(
                each if is_jacobian else work.slsqp_value(self.per_point), not is_jacobian
            )

        return gauss_newton(
            problem, residuals, _iterations(iterations, free, each, work_limit), precision, watch
        )

    def _run_ipopt(self, problem: Scaled, solver: Solver, work_limit: float) -> Outcome:
        meter = self.meter
        if solver not in self._ipopts:
            if not self._ipopts:
                meter.require_time(
                    _IPOPT_SETUP * self.seconds_to_derive + work.hessian(self.size) / work.SECOND
                )
            exact = self.size.hessian_is_affordable
            ours: Strategy = "capped" if self.program.domain.has_discrete else "adaptive"
            self._ipopts[solver] = Ipopt(self.derivatives, exact, _STRATEGIES.get(solver, ours))
            meter.spend(work.ipopt_start(self.per_iteration))
        left = _iterations(_IPOPT_ITERATIONS, problem.free.size, self.per_iteration, work_limit)
        show_at = meter.work + _SHOW_WORK

        def watch(point: Callable[[], Floats]) -> bool:
            nonlocal left, show_at
            try:
                meter.spend(self.per_iteration, 1)
            except Exception:
                self.offer(point()[: self.count])
                raise
            if meter.work > show_at:
                show_at = meter.work + _SHOW_WORK
                self.offer(point()[: self.count])
                meter.end_generation()
            left -= 1
            return left >= 0

        meter.spend(work.ipopt_start(self.per_iteration))
        if solver != "ipopt":
            problem = problem.in_plain_units(scales_rows=solver == "plain ipopt")
        return self._ipopts[solver](problem, watch, meter.poll)


def _iterations(usual: tuple[int, int], variables: int, each: float, work_limit: float) -> int:
    return int(min(usual[0] + usual[1] * variables, _FEW_ITERATIONS + work_limit / each))


def local_unit(unit: Floats, x: Floats) -> Floats:
    """A variable far smaller than its range is better measured by its own size."""
    return np.where(
        x == 0, _SCALED_VARIABLE * unit, np.clip(np.abs(x), _SMALLEST_UNIT * unit, unit)
    )
