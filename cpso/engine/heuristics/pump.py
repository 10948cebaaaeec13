"""A feasibility pump (Bonami, Cornuéjols, Lodi and Margot, 2009), for large discrete problems.

HiGHS rounds the relaxation's optimum to the nearest point that meets the linear rows and
tangents of the convex ones. If that is not feasible, the relaxation is pulled towards it, and
rounded again.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack

from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.local.refiner import Refiner
from cpso.model.arrays import Floats
from cpso.presolve.epigraph import epigraph
from cpso.presolve.lifting import nearest
from cpso.solvers.highs_models import HighsTask, compressed

_MOST_ROUNDS = 4  # before starting again from another point
_NOISE = 0.3  # the most that is added to a cost, in all but the first rounding
_MOST_TANGENTS, _STEEPEST = 16, 1e9
_STRIDE = 0.3
_NEAR_ENOUGH = 0.05  # the gap that HiGHS may leave
_OPTIONS = {"mip_max_nodes": 50, "mip_max_improving_sols": 3, "mip_allow_restart": False}


class FeasibilityPump(Heuristic):
    saved = ("x", "rounds", "steps", "touched")
    touched: Sequence[Floats] = ()
    """Where the convex rows have tangents."""
    x: Floats = np.zeros(0)
    rounds = steps = 0

    def applies(self) -> bool:
        problem = self.problem
        return (
            problem.domain.has_discrete
            and problem.traits.is_large
            and problem.traits.has_derivatives
        )

    @cached_property
    def _pulled(self) -> Refiner:
        discrete = np.flatnonzero(self.problem.domain.discrete)
        return self.local.refiner_for(partial(nearest, discrete), epigraph)

    def step(self) -> None:
        problem, local = self.problem, self.local
        if self.rounds:
            relaxed = local.relax(self.x, refiner=self._pulled)
        elif self.steps:
            relaxed = local.relax(self.pool.fresh_start(self.rng))
        else:
            relaxed = local.relax(problem.plain_start(), plainly=True)
        x = relaxed.x
        self.touched = [*self.touched, x, self.x if self.rounds else x][-_MOST_TANGENTS:]
        self.x = self._rounded(x)
        start = np.where(problem.domain.discrete, self.x, x)
        found = local.descend(start, independent=not self.rounds, stride=_STRIDE)
        self.steps += 1
        self.rounds = 0 if found.feasible else (self.rounds + 1) % _MOST_ROUNDS

    def _tangents(self) -> tuple[csr_array, Floats]:
        """Rows a·x <= b that cut off no feasible point."""
        structure, refiner = self.problem.structure, self.local.refiner
        rows = 1 + np.flatnonzero((structure.is_convex & ~structure.is_linear)[1:])
        blocks: list[Any] = [csr_array((0, self.problem.domain.size))]
        limits = [np.zeros(0)]
        for x in self.touched if rows.size and not refiner.chain.reductions else ():
            normals = refiner.derivatives.matrix(refiner.derivatives.entries(x))[rows]
            limit = normals @ x - refiner.derivatives.values(x)[rows]
            size = abs(normals).max(axis=1).toarray()
            usable = np.flatnonzero(np.isfinite(limit) & (size > 0) & (size < _STEEPEST))
            blocks.append(csr_array(normals[usable] / size[usable, None]))
            limits.append(limit[usable] / size[usable])
        matrix = csr_array(vstack(blocks))
        # HiGHS would drop these, and not take the model.
        matrix.data[np.abs(matrix.data) < 1 / _STEEPEST] = 0.0
        matrix.eliminate_zeros()
        return matrix, np.concatenate(limits)

    def _rounded(self, x: Floats) -> Floats:
        """By the sum of the integers' distances. One with more than two values needs a column."""
        problem, rows, domain = self.problem, self.problem.linear, self.problem.domain
        lower, upper = problem.structure.bounds
        is_binary = domain.integer & (upper - lower == 1)
        others = np.flatnonzero(domain.integer & (upper - lower > 1))
        if not rows.limits.size:
            return x
        noise = _NOISE * bool(self.steps) * self.rng.uniform(-1, 1, x.size)
        cost = np.where(is_binary, 1 - 2 * (x - lower) + noise, 0.0)
        picked, identity = csr_array(eye_array(x.size))[others], eye_array(others.size)
        tangents, limits = self._tangents()
        blocks: Any = [
            [rows.matrix, None],
            [tangents, None],
            [picked, -identity],
            [-picked, -identity],
        ]
        matrix, wanted, ones = (
            csr_array(block_array(blocks)),
            (x + noise)[others],
            np.ones(others.size),
        )
        least = np.append(
            np.where(rows.equality, rows.limits, -np.inf),
            np.full(limits.size + 2 * others.size, -np.inf),
        )
        task = HighsTask(
            matrix.shape,
            compressed(matrix),
            (least, np.concatenate([rows.limits, limits, wanted, -wanted])),
            (np.append(lower, 0 * ones), np.append(upper, np.inf * ones)),
            np.append(cost, ones),
            np.append(domain.integer, ones == 0),
            self.meter.seconds_left() + 1,
            offset=float((x - lower)[is_binary].sum() - cost[is_binary] @ lower[is_binary]),
            options=_OPTIONS | {"mip_rel_gap": _NEAR_ENOUGH},
        )
        conversation, found = self.converse(task), x
        while True:
            report = conversation.turn()
            found = report.points[-1][: x.size] if report.points else found
            if report.ended:
                self.meter.spend(work.integer_program(matrix.nnz, report.pivots))
                return found
