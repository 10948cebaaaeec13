"""Large neighbourhood search: SCIP solves the problem with most discrete variables held."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cpso.bounds.export import Export
from cpso.engine.core import work
from cpso.engine.core.pool import Candidate
from cpso.engine.heuristics.short_solves import ShortSolves
from cpso.model.arrays import Bounds, Floats, Ints, Mask
from cpso.solvers import scip
from cpso.solvers.messages import Order, Report

_FEWEST_DISCRETE = 12  # with fewer, the whole problem is no harder than a part
_WORK = 110 * work.MILLISECOND  # for one neighbourhood, after SCIP's start
_GAIN = 0.1  # of the allowed gap, that a point must improve it by
_GROWTH = 1.25  # of the neighbourhood after one that was exhausted; it shrinks so after a hard one
_PATIENCE = 5  # neighbourhoods with no gain, before a kick
_WORSE = 0.15  # than the best objective, a kick may end
_KICKS_IN_USE = 0.7  # the share of kicks that change an integer above its lower bound
_LEAST_FREE = 4
_LARGEST_SHARE = 0.9
_BY_CHANCE = 4  # one neighbourhood in so many is random, and as many follow another good point
_CENTRES, _DIFFUSIONS = (1, 4), (2, 5)  # ranges of how many variables to start at, and of steps
_TIE_BREAK = 1e-12
_LONG_ROW = 0.3  # of the variables; such a row makes none of them neighbours
_PARAMETERS = scip.DEPTH_FIRST | {
    f"heuristics/{name}/freq": -1 for name in ("rins", "gins", "crossover", "subnlp")
}


class SubproblemSearch(ShortSolves):
    """Frees a neighbourhood of a centre, whose size follows how hard the last one was.

    The centre is each new best point. When several neighbourhoods have held nothing better, it is
    kicked to a somewhat worse one. While it is not feasible, the neighbourhood lies around the
    constraints that it breaks.
    """

    saved = ("free_share", "centre", "objective", "failures", "record")
    free_share, failures = 0.25, 0
    centre: Floats = np.zeros(0)
    objective = record = np.inf
    """At the centre, and at the best point when that last became the centre."""

    @cached_property
    def _movable(self) -> Ints:
        domain = self.problem.domain
        return np.flatnonzero(domain.discrete & (domain.lower < domain.upper))

    @property
    def _export(self) -> Export | None:
        """Scaled again at the first feasible point, which tells the sizes that matter."""
        structure, pool = self.problem.structure, self.pool
        return self.exported(pool.best.feasible, lambda: Export(structure, pool.viewpoint()))

    def applies(self) -> bool:
        best, is_large = self.pool.best, self.problem.traits.is_large
        has_centre = best.feasible or (is_large and best.violation < np.inf)
        return self._movable.size >= _FEWEST_DISCRETE and has_centre and self._export is not None

    @cached_property
    def _pattern(self) -> csr_array:
        """Which variables each row holds."""
        form, count = self.problem.structure.form, self.problem.domain.size
        assert form
        pattern = abs(form.linear_part.matrix(count))
        if form.nonlinear_uses:
            pattern = pattern + abs(form.nonlinear_uses.matrix(count))
        return csr_array(pattern[1:].sign())

    @cached_property
    def _incidence(self) -> csr_array:
        """The same of the short rows."""
        pattern = self._pattern
        return csr_array(pattern[pattern.sum(axis=1) < _LONG_ROW * pattern.shape[1]])

    def _neighbourhood(self, x: Floats) -> Mask:
        """The variables to set free: those near a few in the rows, or where good points differ."""
        rng, movable, elite = self.rng, self._movable, self.pool.archive.elite
        nearness = rng.random(x.size)
        if rng.integers(_BY_CHANCE):
            rows, heat = self._incidence, np.zeros(x.size)
            heat[rng.choice(movable, rng.integers(*_CENTRES))] = 1.0
            if not self.pool.best.feasible:
                heat += self._in_broken_rows()
            for _ in range(rng.integers(*_DIFFUSIONS)):
                heat += (
                    (rows @ heat / np.maximum(rows.sum(axis=1), 1))
                    @ rows
                    / np.maximum(rows.sum(axis=0), 1)
                )
            nearness = heat * (1 + nearness) + _TIE_BREAK * nearness
        if len(elite) > 1 and not rng.integers(_BY_CHANCE):
            nearness += nearness.max() * (x != self.pool.archive.pick(rng))
        count = max(round(self.free_share * movable.size), _LEAST_FREE)
        free = ~self.problem.domain.discrete
        free[movable[np.argsort(-nearness[movable])[:count]]] = True
        return free

    def _in_broken_rows(self) -> Floats:
        excess = self.problem.program.excess(self.pool.best.values)
        uses: Floats = (excess > self.problem.settings.tolerance) @ self._pattern
        return np.sign(uses)

    def next_task(self) -> tuple[Export, scip.ScipTask]:
        export, pool, best = self._export, self.pool, self.pool.best
        assert export
        if not (best.feasible and best.objective >= self.record - pool.allowed_gap):
            self.record = best.objective if best.feasible else np.inf
            self.centre, self.objective, self.failures = best.x, self.record, 0
        domain, prices, x = export.model.domain, work.scip(export.form), self.centre
        y, held = export.reduce_point(x), np.flatnonzero(~self._neighbourhood(x))
        lower, upper = domain.lower.copy(), domain.upper.copy()
        lower[held] = upper[held] = y[held]
        order = Order(prices.start + _WORK, at_each_point=False)
        if best.feasible:
            wanted = self.objective - _GAIN * pool.allowed_gap
            if self.failures >= _PATIENCE and self._kick(y, (lower, upper), domain.integer):
                wanted = best.objective + _WORSE * abs(best.objective)
            order = replace(order, objective=export.outward(wanted), point=x)
        return export, scip.ScipTask(
            export.text().text,
            lower.size,
            False,
            prices,
            self.meter.seconds_left() + 1,
            order,
            bounds=(lower, upper),
            parameters=_PARAMETERS | scip.seeded(self.rng),
        )

    def _kick(self, y: Floats, bounds: Bounds, integer: Mask) -> bool:
        """Narrows the bounds so that one free integer must leave its value, if there is one."""
        (lower, upper), rng = bounds, self.rng
        free = np.flatnonzero(integer & (lower < upper) & (lower <= y) & (y <= upper))
        in_use = free[y[free] > lower[free]]
        if not free.size:
            return False
        j = rng.choice(in_use if in_use.size and rng.random() < _KICKS_IN_USE else free)
        if y[j] > lower[j] and (y[j] == upper[j] or rng.integers(2)):
            upper[j] = y[j] - 1
        else:
            lower[j] = y[j] + 1
        return True

    def learn(self, report: Report, found: list[Candidate]) -> None:
        change = _GROWTH if report.ended else 1 / _GROWTH
        self.free_share = min(self.free_share * change, _LARGEST_SHARE)
        self.failures += 1
        if found and found[-1].feasible:
            is_better = found[-1].objective < self.objective - self.pool.allowed_gap
            if is_better or self.failures > _PATIENCE:
                self.centre, self.objective = found[-1].x, found[-1].objective
                self.failures = 0 if is_better else _PATIENCE // 2
