"""Search among the vertices of linear constraints, by linear programs.

It suits a model whose variables fall into two blocks. *Leaders* are those in which the objective
is linear or concave, so that their optimum is a vertex. *Followers* touch no other follower in
the objective or in a row, so that all find their best values at once, each on its own line. Costs
with economies of scale have this form: how much to ship leads, and the batch size follows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from cpso.analysis.lifting import has_corners
from cpso.engine.auto.descents import Descents
from cpso.engine.auto.linear_rows import LinearRows
from cpso.engine.auto.recombination import recombine
from cpso.engine.auto.workspace import Candidate, Workspace
from cpso.engine.refine.highs import LinearProgram
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Bounds, Floats, Mask

_MOST_ALTERNATIONS = 12
_ROUGH, _FINE = 9, 45  # halvings of a follower's range


@dataclass
class Vertices:
    space: Workspace
    derivatives: Derivatives
    rows: LinearRows
    follower: Mask

    @classmethod
    def if_suited(cls, space: Workspace, descents: Descents) -> Self | None:
        if (
            not space.program.row_count
            or space.domain.has_discrete
            or has_corners(space.program)
            or not space.effort.hessian_is_affordable
            or descents.refiner.derivatives.nonlinear[1:].any()
            or not descents.linear.is_all
        ):
            return None
        derivatives, rows = descents.refiner.derivatives, descents.linear
        space.meter.spend(500 + space.effort.hessian_entries / 5)
        found = cls(space, derivatives, rows, _followers(space, derivatives, rows.matrix))
        return found if found.leaders_are_concave() else None

    def leaders_are_concave(self, each: bool = False) -> bool:
        """Whether slopes fall along a few random chords: in sum, or in `each` leader's own."""
        leader = ~self.follower
        for a, b in self.space.sampler.uniform(6).reshape(3, 2, -1):
            b[self.follower] = a[self.follower]
            before, after = self.gradient(a), self.gradient(b)
            rise = ((after - before) * (b - a) - 1e-10 * np.abs(before * (b - a)))[leader]
            if (rise if each else rise.sum()).max(initial=0.0) > 0:
                return False
        return bool(leader.any())

    @cached_property
    def unit(self) -> Floats:
        return self.space.sampler.unit(np.zeros(self.follower.size))

    @cached_property
    def row_unit(self) -> Floats:
        sizes = abs(self.rows.matrix * self.unit).max(axis=1).toarray().ravel()
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def program(self) -> LinearProgram:
        limits = self.rows.limits / self.row_unit
        lower = np.where(self.space.program.equality, limits, -np.inf)
        matrix = csr_array(self.rows.matrix * self.unit / self.row_unit[:, None])
        return LinearProgram(matrix, (lower, limits), self.space.meter)

    @cached_property
    def bounds(self) -> Bounds:
        return self.space.sampler.fence(np.zeros(self.follower.size))

    @cached_property
    def room(self) -> Floats:
        """How far each variable can rise from its lower bound before one row stops it."""
        box = self.space.sampler.first
        implied = self.rows.narrowed(box.lower, box.upper)
        return implied[1] - box.lower if implied else box.width

    def gradient(self, x: Floats) -> Floats:
        self.space.meter.spend(15 + 2 * self.space.effort.per_point + 0.02 * x.size, 1)
        return np.clip(np.nan_to_num(self.derivatives.gradient(x)), -1e200, 1e200)

    def follow(self, x: Floats, halvings: int) -> Floats:
        """x with every follower at its best, by bisecting on all their slopes together."""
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
        """The best vertex for the objective's slopes at a point, with its followers."""
        gap = 1e-9 * self.unit
        lower, upper = self.bounds
        cost = self.gradient(np.clip(at, lower + gap, upper - gap)) * self.unit * ~self.follower
        typical = np.median(np.abs(cost[cost != 0])) if cost.any() else 1.0
        cost = np.clip(cost / typical, -1e6, 1e6)
        if (found := self.program.solve(cost, (lower / self.unit, upper / self.unit))) is None:
            return None
        return self.follow(np.clip(found * self.unit, lower, upper), _ROUGH)

    def descend(self, at: Floats) -> Candidate | None:
        best = None
        for _ in range(_MOST_ALTERNATIONS):
            if (x := self.vertex(at)) is None:
                break
            found = self.space.offer(x)
            if best:
                worthwhile = best.objective - 20 * self.space.archive.margin(best.objective)
                if not found.objective < worthwhile:
                    return min(best, found, key=lambda candidate: candidate.rank)
            best, at = found, found.x
        return best

    def probe(self, x: Floats | None) -> Floats:
        """A point whose slopes are average costs rather than marginal ones.

        At a vertex most leaders are idle, and their steep marginal cost would keep them so.
        """
        rng, lower = self.space.rng, self.space.sampler.first.lower
        amount = self.room * np.exp(rng.normal(-0.5, 0.5) + rng.normal(0, 0.5, lower.size))
        if x is not None:
            used = x - lower > 0.01 * self.room
            # For a square root, the average cost is the slope at a quarter of the amount.
            share = np.exp(rng.normal(-1.0, rng.uniform(0.1, 0.8), x.size))
            amount = np.where(used, x - lower, amount) * share
        return self.follow(lower + np.minimum(amount, self.room), _ROUGH - 3)

    def step(self) -> Candidate | None:
        space = self.space
        anchor = space.best.x if space.best.feasible else None
        found = self.descend(self.probe(anchor if space.rng.random() < 0.8 else None))
        if found and found.feasible and anchor is not None:
            mixed = recombine(space, self.derivatives, anchor, found.x)
            found = (mixed is not None and self.descend(space.offer(mixed).x)) or found
        if found and anchor is not space.best.x:
            found = space.offer(self.follow(space.best.x, _FINE))
        return found


def _followers(space: Workspace, derivatives: Derivatives, matrix: csr_array) -> Mask:
    """Curved variables outside the equalities that share no term and no row with another such."""
    first, second = derivatives.interactions
    entries = abs(matrix.sign())
    follower = np.zeros(space.domain.size, dtype=bool)
    follower[first[first == second]] = True
    follower &= space.program.equality @ entries == 0
    crowded = (entries @ follower > 1) @ entries > 0
    crowded[first[(first != second) & follower[second]]] = True
    follower[crowded] = False
    return follower
