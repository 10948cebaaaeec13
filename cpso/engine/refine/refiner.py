"""One local solve from start to end: scale, descend, scale again, and land on the constraints."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import thread_time
from typing import Literal

import numpy as np

from cpso.analysis.effort import effort
from cpso.analysis.lifting import Lifting, rows_with_corners
from cpso.engine.refine import ipopt, lbfgsb, slsqp
from cpso.engine.refine.projection import project
from cpso.engine.refine.scaled import Scaled
from cpso.engine.work import Meter
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Bounds, Floats, Mask

Solver = Literal["slsqp", "ipopt", "lbfgsb"]

_NEARLY_FEASIBLE = 1e-3  # scaled; from further out, projecting or scaling again is wasted
_FEASIBLE = 1e-8
_MOST_PASSES = 4
_LONG_SOLVE = 400_000  # work
_DENSE_ITERATION = 4_000  # the dearest SLSQP iteration worth making
_IPOPT_SETUP = 2.0  # at most, against the time that the first derivatives took to build


@dataclass(frozen=True)
class Descent:
    x: Floats
    objective: float
    feasible: bool
    """By the scaled measure. Only the incumbent decides what is feasible for the user."""
    converged: bool


class Refiner:
    def __init__(
        self,
        lifting: Lifting,
        meter: Meter,
        allowance: Floats,
        offer: Callable[[Floats], object] = lambda _: None,
    ) -> None:
        """`offer` is given points along a long solve, and the last of one that is cut short."""
        self.lifting = lifting
        self.program = lifting.program
        self.meter = meter
        self.effort = effort(self.program)
        began = thread_time()
        self.derivatives = Derivatives(self.program, meter.run.poll)
        self._seconds_to_derive = thread_time() - began
        meter.spend(300 + 8 * len(self.program.nodes) + 0.5 * self.program.terms)
        self.allowance = np.full(self.program.row_count, np.inf)
        self.allowance[: allowance.size] = allowance
        self.offer = offer
        self.solves = 0

    @cached_property
    def _ipopt(self) -> ipopt.Ipopt:
        self.meter.run.require_time(_IPOPT_SETUP * self._seconds_to_derive)
        return ipopt.Ipopt(self.derivatives, self.effort, self.meter)

    @cached_property
    def _linear(self) -> Mask | None:
        """Fixing discrete variables switches many linear rows off. Otherwise few ever are."""
        if not self.program.domain.has_discrete:
            return None
        return ~(self.derivatives.nonlinear[1:] | rows_with_corners(self.program))

    def solve_work(self, free: int) -> dict[Solver, float]:
        """What a typical solve would cost with each solver that suits so many variables."""
        free += int((~self.lifting.pinned).sum())
        dense = slsqp.iteration_work(free, self.program.row_count)
        costs: dict[Solver, float] = {
            "ipopt": 40 * ipopt.iteration_work(self.derivatives, self.effort)
        }
        if dense < _DENSE_ITERATION:
            costs["slsqp"] = (15 + free / 2) * (dense + 10 * self.effort.per_point)
        elif not (self.program.row_count or self.effort.hessian_is_affordable):
            costs = {"lbfgsb": 100 * lbfgsb.iteration_work(free, self.effort.per_point)}
        return costs

    def cheapest(self, free: int) -> Solver:
        costs = self.solve_work(free)
        return min(costs, key=costs.__getitem__)

    def scaled(self, x: Floats, lower: Floats, upper: Floats, unit: Floats) -> Scaled:
        """The lifted program around x. An extra variable's unit is the change it has to follow."""
        size, pinned, derivatives = x.size, self.lifting.pinned, self.derivatives
        origin = self.lifting.extend(np.minimum(np.maximum(x, lower), upper))
        if pinned.size:
            lower = np.append(lower, np.where(pinned, origin[size:], -np.inf))
            upper = np.append(upper, np.where(pinned, origin[size:], np.inf))
            unit = np.append(unit, np.zeros(pinned.size))
            change = np.abs(np.nan_to_num(derivatives.slopes(origin), posinf=0, neginf=0))
            change *= unit[derivatives.columns]
            of_row = np.zeros(derivatives.height)
            np.maximum.at(of_row, derivatives.rows, change)
            of_row[0] = 0.0
            followed = np.abs(origin)
            np.maximum.at(followed, derivatives.columns, of_row[derivatives.rows])
            unit[size:] = np.where(followed[size:] > 0, followed[size:], 1.0)
        return Scaled(
            derivatives, self.program.equality, origin, (lower, upper), unit, self._linear
        )

    def solve(
        self,
        x: Floats,
        bounds: Bounds,
        unit: Floats,
        solver: Solver,
        worth_polishing: Callable[[float], bool],
    ) -> Descent:
        """Descend from x. Further passes are made while they gain and the objective is worth it."""
        best = Descent(x, np.inf, False, False)
        for attempt in range(_MOST_PASSES):
            problem = self.scaled(best.x, *bounds, local_unit(unit, best.x) if attempt else unit)
            if problem.is_hopeless(self.allowance):
                break
            end, converged = self._descend(problem, solver, x.size)
            violation = problem.violation(problem.values(end))
            if violation < _NEARLY_FEASIBLE:
                end = project(problem, end, self.allowance, self.meter)
            values = self.derivatives.values(end)
            feasible = problem.violation(values) < _FEASIBLE
            found = Descent(end[: x.size], values[0], feasible, converged)
            gain = best.objective - found.objective if best.feasible else np.inf
            if not best.feasible or (found.feasible and gain > 0):
                best = found
            if violation > _NEARLY_FEASIBLE or not gain > 1e-8 * abs(found.objective):
                break
            if found.feasible and not worth_polishing(found.objective):
                break
            # A solver's own test of optimality is only as good as the scaling it was given.
            inside = (found.x > bounds[0]) & (found.x < bounds[1])
            well_scaled = abs(found.objective) > 1e-3 * problem.row_unit[0]
            if "slsqp" in self.solve_work(problem.free.size):
                well_scaled &= solver == "slsqp" and (np.abs(found.x) > 1e-2 * unit)[inside].all()
                solver = "slsqp"
            if converged and found.feasible and well_scaled:
                break
        return best

    def _descend(self, problem: Scaled, solver: Solver, size: int) -> tuple[Floats, bool]:
        self.meter.spend(150)
        if not problem.free.size:
            return problem.origin, True
        if solver == "slsqp":
            return slsqp.slsqp(
                problem, self.meter, self.effort.per_point, 80 + 4 * problem.free.size
            )
        if solver == "lbfgsb":
            return lbfgsb.lbfgsb(problem, self.meter, self.effort.per_point)

        def show(x: Floats) -> None:
            self.offer(x[:size])
            self.meter.run.end_generation()

        iterations = 150 + 2 * problem.free.size
        if self.meter.run.incumbent.feasible and self.solves:  # no longer the only hope
            iterations = min(iterations, 50 + int(_LONG_SOLVE / self._ipopt.watch.per_iteration))
        self.solves += 1
        end, converged = self._ipopt(problem, iterations, show)
        if interruption := self._ipopt.pending_interruption():
            self.offer(end[:size])
            raise interruption
        return end, converged


def local_unit(unit: Floats, x: Floats) -> Floats:
    """A variable far smaller than its range is better measured by its own size."""
    return np.where(x == 0, 1e-2 * unit, np.clip(np.abs(x), 1e-5 * unit, unit))
