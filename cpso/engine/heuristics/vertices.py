"""Search among the vertices of linear constraints, by linear programs.

It suits a model whose variables fall into two blocks. *Leaders* are those in which the objective
is linear or concave, so that their optimum is a vertex. *Followers* touch no other follower in
the objective or in a row, so that all find their best values at once, each on its own line. Costs
with economies of scale have this form: how much to ship leads, and the batch size follows.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array

from cpso.engine.core import sampling, work
from cpso.engine.core.pool import Candidate
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.heuristics.recombination import recombine
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.presolve.linear_rows import LinearRows
from cpso.solvers.highs import LinearProgram

_MOST_ALTERNATIONS = 12
_WORTHWHILE = 20  # margins that an alternation must gain
_COARSE, _ROUGH, _FINE = 6, 9, 45  # halvings of a follower's range
_CHORDS, _STRAIGHT = 3, 1e-10
_STEEPEST, _WIDEST_COSTS = 1e200, 1e6
_OFF_A_BOUND = 1e-9  # of a range
_ANCHORED_SHARE = 0.8
_IN_USE = 0.01  # of a leader's room
# Normal distributions of logarithms: the share of its room at which a leader's cost is read, and
# of its amount. For a square root, the average cost is the derivative at a quarter of the amount.
_OF_ROOM, _OF_AMOUNT, _AMOUNT_SPREADS = (-0.5, 0.5), -1.0, (0.1, 0.8)


class VertexSearch(Heuristic):
    @property
    def derivatives(self) -> Derivatives:
        return self.local.refiner.derivatives

    @property
    def rows(self) -> LinearRows:
        return self.problem.linear

    def applies(self) -> bool:
        return self._concavity[0]

    @property
    def suffices(self) -> bool:
        """Every local optimum is a vertex, and linear programs reach one far sooner than IPOPT."""
        return self.local.is_costly and self._concavity[1]

    @cached_property
    def _concavity(self) -> tuple[bool, bool]:
        """Whether the leaders' derivatives fall along a few chords: in sum, and each on its own."""
        problem, program = self.problem, self.problem.program
        if (
            not (
                program.row_count
                and problem.traits.has_derivatives
                and problem.structure.size.hessian_is_affordable
            )
            or problem.domain.has_discrete
            or program.corners
            or not problem.structure.is_linear[1:].all()
            or self.follower.all()
        ):
            return False, False
        ends = sampling.uniform(problem.box, problem.domain, 2 * _CHORDS, np.random.default_rng(0))
        rises = []
        for a, b in ends.reshape(_CHORDS, 2, -1):
            b[self.follower] = a[self.follower]
            before, after = self.gradient(a), self.gradient(b)
            rises.append((after - before) * (b - a) - _STRAIGHT * np.abs(before * (b - a)))
        return bool(np.sum(rises, axis=1).max() <= 0), bool(np.max(rises) <= 0)

    @cached_property
    def follower(self) -> Mask:
        """Curved variables in no equality that share no term and no row with another such."""
        first, second = self.derivatives.interactions
        self.meter.work += work.arrays(10 * first.size)
        entries = abs(self.rows.matrix.sign())
        follower = np.zeros(self.problem.domain.size, dtype=bool)
        follower[first[first == second]] = True
        follower &= self.rows.equality @ entries == 0
        crowded = (entries @ follower > 1) @ entries > 0
        crowded[first[(first != second) & follower[second]]] = True
        follower[crowded] = False
        return follower

    @cached_property
    def unit(self) -> Floats:
        return self.problem.box.unit(np.zeros(self.follower.size))

    @cached_property
    def row_unit(self) -> Floats:
        sizes = abs(self.rows.matrix * self.unit).max(axis=1).toarray().ravel()
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def program(self) -> LinearProgram:
        limits = self.rows.limits / self.row_unit
        lower = np.where(self.rows.equality, limits, -np.inf)
        matrix = csr_array(self.rows.matrix * self.unit / self.row_unit[:, None])
        return LinearProgram(matrix, (lower, limits), self.meter.poll)

    @cached_property
    def bounds(self) -> Bounds:
        return self.problem.local_bounds(np.zeros(self.follower.size))

    @cached_property
    def room(self) -> Floats:
        """How far each variable can rise from its lower bound before one row stops it."""
        box = self.problem.box
        implied = self.rows.narrowed(box.lower, box.upper)
        return implied[1] - box.lower if implied else box.width

    def gradient(self, x: Floats) -> Floats:
        self.meter.spend(work.gradient(x.size, self.problem.batches.per_point), 1)
        return np.clip(np.nan_to_num(self.derivatives.gradient(x)), -_STEEPEST, _STEEPEST)

    def follow(self, x: Floats, halvings: int) -> Floats:
        """x with every follower at its best, by bisecting on all their derivatives together."""
        chosen = np.flatnonzero(self.follower)
        if not chosen.size:
            return x
        x, entries = x.copy(), self._follower_columns
        low, high = (end[chosen] for end in self.bounds)
        x[chosen] = 0.0
        stops = (self.rows.limits - self.rows.matrix @ x)[entries.row] / entries.data
        np.minimum.at(high, entries.col[entries.data > 0], stops[entries.data > 0])
        np.maximum.at(low, entries.col[entries.data < 0], stops[entries.data < 0])
        first, last, positive = low, np.maximum(low, high), low > 0
        high = last
        for _ in range(halvings):
            x[chosen] = middle = np.where(positive, np.sqrt(low * high), (low + high) / 2)
            rising = self.gradient(x)[chosen] > 0
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        x[chosen] = np.where(low == first, low, np.where(high == last, high, (low + high) / 2))
        return x

    @cached_property
    def _follower_columns(self) -> coo_array:
        return self.rows.matrix[:, self.follower].tocoo()

    def vertex(self, at: Floats) -> Floats | None:
        """The best vertex for the objective's derivatives at a point, with its followers."""
        gap = _OFF_A_BOUND * self.unit
        lower, upper = self.bounds
        cost = self.gradient(np.clip(at, lower + gap, upper - gap)) * self.unit * ~self.follower
        typical = np.median(np.abs(cost[cost != 0])) if cost.any() else 1.0
        cost = np.clip(cost / typical, -_WIDEST_COSTS, _WIDEST_COSTS)
        found = self.program.solve(cost, (lower / self.unit, upper / self.unit))
        self.meter.spend(work.simplex(self.program.size, found.pivots))
        if found.x is None:
            return None
        return self.follow(np.clip(found.x * self.unit, lower, upper), _ROUGH)

    def descend(self, at: Floats) -> Candidate | None:
        best = None
        for _ in range(_MOST_ALTERNATIONS):
            if (x := self.vertex(at)) is None:
                break
            found = self.pool.offer(x)
            if best:
                worthwhile = best.objective - _WORTHWHILE * self.pool.archive.margin(best.objective)
                if not found.objective < worthwhile:
                    return min(best, found, key=lambda candidate: candidate.rank)
            best, at = found, found.x
        return best

    def probe(self, x: Floats | None) -> Floats:
        """A point whose derivatives are average costs rather than marginal ones.

        At a vertex most leaders are idle, and their steep marginal cost would keep them so.
        """
        rng, lower = self.rng, self.problem.box.lower
        amount = self.room * np.exp(rng.normal(*_OF_ROOM) + rng.normal(0, _OF_ROOM[1], lower.size))
        if x is not None:
            used = x - lower > _IN_USE * self.room
            share = np.exp(rng.normal(_OF_AMOUNT, rng.uniform(*_AMOUNT_SPREADS), x.size))
            amount = np.where(used, x - lower, amount) * share
        return self.follow(lower + np.minimum(amount, self.room), _COARSE)

    def step(self) -> None:
        pool = self.pool
        anchor = pool.best.x if pool.best.feasible else None
        found = self.descend(self.probe(anchor if self.rng.random() < _ANCHORED_SHARE else None))
        if found and found.feasible and anchor is not None:
            mixed = recombine(self.problem, self.derivatives, self.meter, anchor, found.x)
            found = (mixed is not None and self.descend(pool.offer(mixed).x)) or found
        if found and anchor is not pool.best.x:
            found = pool.offer(self.follow(pool.best.x, _FINE))
        if found:
            # These come cheap and alike, so they count as evidence only where there is no other.
            self.local.record(found, independent=self.suffices)
        else:
            self.meter.end_generation()
