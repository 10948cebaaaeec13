"""Two searches of large mixed-integer problems, in which HiGHS chooses the discrete variables."""

from abc import ABC
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack

from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.local.refiner import Refiner
from cpso.model.arrays import Bounds, Floats, Ints, Mask
from cpso.presolve.epigraph import epigraph
from cpso.presolve.lifting import nearest
from cpso.solvers.highs_models import HighsTask, compressed

_MOST_ROUNDS = 4  # with no success, before starting again from another point
_NOISE = 0.3  # the most that is added to a cost, in all but the first rounding
_MOST_TANGENTS, _SMALLEST_ENTRY = 16, 1e-9  # HiGHS would drop a smaller one, and refuse the model
_PENALTY = 1e3  # for breaking a tangent by a unit, against the objective's steepest slope
_STRIDE = 0.3
_OPTIONS = {"mip_max_nodes": 50, "mip_max_improving_sols": 3, "mip_allow_restart": False}


class _WithMasterProblem(Heuristic, ABC):
    """The master problem has the linear constraints, and tangents of the convex ones."""

    saved = ("x", "rounds", "steps", "touched")
    touched: Sequence[Floats] = ()
    """Where the convex rows have tangents."""
    x: Floats = np.zeros(0)
    rounds = steps = 0
    gap: ClassVar[float]
    """That HiGHS may leave."""

    @cached_property
    def is_binary(self) -> Mask:
        lower, upper = self.problem.structure.bounds
        return self.problem.domain.integer & np.equal(upper - lower, 1)

    def tangents(self, x: Floats, convex: bool) -> tuple[csr_array, Bounds]:
        """Of the convex or of the other nonlinear rows, with no entry above 1."""
        structure, refiner = self.problem.structure, self.local.refiner
        chosen = (structure.is_convex == convex) & ~structure.is_linear
        rows: Ints = 1 + np.flatnonzero(chosen[1:])
        if refiner.chain.reductions or not rows.size:
            return csr_array((0, x.size)), (np.zeros(0), np.zeros(0))
        normals = refiner.derivatives.matrix(refiner.derivatives.entries(x))[rows]
        limit = normals @ x - refiner.derivatives.values(x)[rows]
        size = abs(normals).max(axis=1).toarray()
        usable = np.flatnonzero(np.isfinite(limit) & (size > 0) & (size < 1 / _SMALLEST_ENTRY))
        matrix, limit = csr_array(normals[usable] / size[usable, None]), (limit / size)[usable]
        matrix.data[np.abs(matrix.data) < _SMALLEST_ENTRY] = 0.0
        matrix.eliminate_zeros()
        return matrix, (
            np.where(structure.program.equality[rows[usable] - 1], limit, -np.inf),
            limit,
        )

    def master(
        self, x: Floats, cost: Floats, soft: csr_array, limits: Bounds, price: float
    ) -> Floats:
        """A good point, or else x. The `soft` rows may miss their `limits`, at a `price`."""
        problem, linear, slack = self.problem, self.problem.linear, eye_array(soft.shape[0])
        parts = [
            (linear.matrix, (np.where(linear.equality, linear.limits, -np.inf), linear.limits)),
            *(self.tangents(point, convex=True) for point in self.touched),
        ]
        blocks: Any = [[vstack([rows for rows, _ in parts]), None, None], [soft, -slack, slack]]
        matrix, zeros = csr_array(block_array(blocks)), np.zeros(2 * soft.shape[0])
        least, most = np.hstack([*(ends for _, ends in parts), limits])
        lower, upper = problem.local_bounds(x)
        task = HighsTask(
            matrix.shape,
            compressed(matrix),
            (least, most),
            (np.append(lower, zeros), np.append(upper, zeros + np.inf)),
            np.append(cost, zeros + price),
            np.append(problem.domain.integer, zeros > 0),
            self.meter.seconds_left() + 1,
            offset=-float(cost @ x),
            options=_OPTIONS | {"mip_rel_gap": self.gap},
        )
        conversation = self.converse(task)
        while True:
            report = conversation.turn()
            x = report.points[-1][: x.size] if report.points else x
            if report.ended:
                self.meter.spend(work.integer_program(matrix.nnz, report.pivots))
                return x


class FeasibilityPump(_WithMasterProblem):
    """After Bonami, Cornuéjols, Lodi and Margot (2009): rounds the relaxation's optimum to the
    master's nearest point. Until that is feasible, the relaxation is pulled towards it."""

    gap = 0.05

    def applies(self) -> bool:
        traits = self.problem.traits
        suits = self.problem.domain.has_discrete and traits.is_large and traits.has_derivatives
        return suits and not (self.pool.best.feasible and self.steps)

    @cached_property
    def _pulled(self) -> Refiner:
        discrete = np.flatnonzero(self.problem.domain.discrete)
        return self.local.refiner_for(partial(nearest, discrete), epigraph)

    def step(self) -> None:
        problem, local = self.problem, self.local
        if self.rounds:
            x = local.relax(self.x, refiner=self._pulled).x
        else:
            x = local.relax(self.pool.fresh_start(self.rng)).x if self.steps else local.root.x
        self.touched = [*self.touched, x, self.x if self.rounds else x][-_MOST_TANGENTS:]
        self.x = self._rounded(x) if problem.linear.limits.size else x
        start = np.where(problem.domain.discrete, self.x, x)
        found = local.descend(start, independent=not self.rounds, stride=_STRIDE)
        self.steps += 1
        self.rounds = 0 if found.feasible else (self.rounds + 1) % _MOST_ROUNDS

    def _rounded(self, x: Floats) -> Floats:
        """By the sum of the integers' distances, which for a binary one is linear."""
        lower, upper = self.problem.structure.bounds
        others = np.flatnonzero(self.problem.domain.integer & (upper - lower > 1))
        noise = _NOISE * bool(self.steps) * self.rng.uniform(-1, 1, x.size)
        cost, wanted = (
            np.where(self.is_binary, 1 - 2 * (x - lower) + noise, 0.0),
            (x + noise)[others],
        )
        return self.master(x, cost, csr_array(eye_array(x.size))[others], (wanted, wanted), 1.0)


class OuterApproximation(_WithMasterProblem):
    """After Viswanathan and Grossmann (1990): the master has the objective's tangent too, and may
    break the latest tangents of the nonconvex constraints at a price."""

    gap = 1e-3

    def applies(self) -> bool:
        return self.problem.traits.is_mostly_nonconvex and self.pool.best.feasible

    def step(self) -> None:
        local, best = self.local, self.pool.best
        is_first = not self.steps
        if not self.rounds:
            self.x = local.root.x if is_first else self.pool.anchor(self.rng)
        self.steps += 1
        x, changes = self.x, best.changes
        self.touched = [*self.touched, x][-_MOST_TANGENTS:]
        slope = local.refiner.derivatives.gradient(local.refiner.chain.reduce_point(x))[: x.size]
        slope = np.nan_to_num(slope, posinf=0, neginf=0)
        rows, (least, most) = self.tangents(x, convex=False)
        # One more row asks for another choice than that of x, unless x is the relaxed optimum.
        other = np.where(x > self.problem.structure.bounds[0] + 0.5, 1.0, -1.0) * self.is_binary
        limits = np.append(least, -np.inf), np.append(most, other @ np.rint(x) - (not is_first))
        soft = csr_array(vstack([rows, csr_array(other[None])]))
        y = self.master(x, slope / (np.abs(slope).max() or 1.0), soft, limits, _PENALTY)
        self.x = local.descend(y, stride=_STRIDE).x
        self.rounds = 1 if best.changes != changes else (self.rounds + 1) % _MOST_ROUNDS
