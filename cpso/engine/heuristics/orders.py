"""Iterated local search over orders, by swaps, insertions and reversals.

Every point that it tries keeps the variables of each order different, so it evaluates only the
objective and the other rows. It assumes nothing about their form: a tour, a schedule and an
assignment are searched alike.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpso.analysis.orders import Orders, orders_of
from cpso.analysis.size import size_of
from cpso.engine.core import work
from cpso.engine.core.problem import SearchProblem
from cpso.engine.heuristics import rearrangements
from cpso.engine.heuristics.base import Heuristic
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, Ints

_STEP_WORK = 50 * work.MILLISECOND
_LONG_DESCENT = 250 * work.MILLISECOND
# Of a batch of moves, and of each number in it.
_BATCH_WORK, _CELL_WORK = 30 * work.MILLISECOND, 0.02
_SAME = 1e-12
# A range of more than so many values for each variable is sampled, at every scale up to a distance.
_MOST_VALUES, _FARTHEST = 20, 1e9
_FIRST_GAINS = 3.0  # for the view in which the first descent ends better
_FEWEST_SPARES = 20  # values that no variable has; a search step tries as many as it has variables
_PATIENCE = 3  # failed kicks for each variable, before the search starts from a shuffled order
_TOLERATED_SHARE = 0.05  # of the kicks that end in a worse order, from which the search goes on
_MEMORY = 0.9  # of a view's gains, at each further gain
_CURIOSITY = 0.3  # gains that each view is presumed to have, so that neither is given up
# Where continuous variables can use room, the tightest row counts first. A soft maximum of all the
# rows, of this sharpness and weight, breaks its ties.
_SHARPNESS, _TIE_BREAK = 20.0, 1e-4

Merit = tuple[float, float, float]
"""The violation, the objective and the tightness of the rows. Less is better, in that order."""


@dataclass(frozen=True)
class _Arrangement:
    """One order of a point, as a list of items that moves rearrange.

    A model may ask which city is at each position of a tour, or at which position each city is.
    The two views are each other's inverse, and a reversal makes sense in only one of them.
    """

    variables: Ints
    values: Floats
    """Ascending. If there are more than variables, the further slots hold the spare ones."""
    items: Ints
    """For each slot, the number of its value; or, `by_value`, for each value its slot."""
    by_value: bool

    def points(self, x: Floats, moves: Ints) -> Floats:
        numbers = self.items[moves]
        if self.by_value:
            slots, numbers = numbers, np.empty_like(numbers)
            np.put_along_axis(numbers, slots, np.arange(self.items.size)[None], axis=1)
        points = np.empty((len(moves), x.size))
        if self.variables.size < x.size:
            points[:] = x
        points[:, self.variables] = self.values[numbers[:, : self.variables.size]]
        return points


class _Judge:
    """Ranks points whose orders hold, by the objective and the rows that those do not imply."""

    def __init__(self, problem: SearchProblem, orders: Orders, meter: work.Meter) -> None:
        self._domain, self._meter, kept = problem.domain, meter, ~orders.implied
        self._program = program = problem.program.keeping(kept)
        self._evaluator = Evaluator(program.packed[0], meter.poll)
        self._per_point = work.per_point(size_of(program), program.domain.size)
        self._spread, self._rounding = (
            problem.survey.spread[1:][kept],
            problem.survey.rounding[kept],
        )
        self._values_room = bool(problem.traits.free_continuous) and not program.equality.all()
        domain = problem.domain
        self._may_leave_the_domain = bool(domain.lists) or any(
            np.ptp(domain.lower[group]) or np.ptp(domain.upper[group]) for group in orders.groups
        )
        """A value that suits one variable of an order may not suit another."""
        self._width = program.domain.size + program.row_count
        self.batch_size = max(int(_BATCH_WORK / (self._per_point + _CELL_WORK * self._width)), 8)

    def best(self, points: Floats) -> tuple[int, Merit]:
        count = len(points)
        evaluating = work.batch(self._evaluator.step_count, count, self._per_point)
        self._meter.spend(evaluating + work.arrays(count * self._width), count)
        values = self._evaluator(points)
        excess = self._program.excess(values)
        violation = np.where(excess > self._rounding, excess, 0.0) @ (1 / self._spread)
        if self._may_leave_the_domain:
            violation += np.abs(self._domain.snap(points) - points).sum(axis=1)
        tightness = np.zeros(count)
        if self._values_room:
            residuals = (values[:, 1:] / self._spread)[:, ~self._program.equality]
            others = np.logaddexp.reduce(_SHARPNESS * residuals, axis=1)
            tightness = residuals.max(axis=1) + _TIE_BREAK * others
        keys = np.array([tightness, values[:, 0], violation])
        keys[:, ~np.isfinite(values).all(axis=1)] = np.inf
        k = int(np.lexsort(keys)[0])
        return k, (keys.item(2, k), keys.item(1, k), keys.item(0, k))


def _is_better(merit: Merit, other: Merit) -> bool:
    """By more than the rounding that adding the same terms in another order gives."""
    for own, theirs in zip(merit, other, strict=True):
        if not math.isclose(own, theirs, rel_tol=_SAME):
            return own < theirs
    return False


class OrderSearch(Heuristic):
    """Kicks an order, and descends by the moves around the items that have new neighbours."""

    saved = ("x", "seen", "failures", "gains")
    x: Floats = np.zeros(0)
    """The local optimum that is kicked. Empty before the first."""
    seen = 0
    """How often the pool's best point had changed at the end of the last step."""
    failures = 0
    gains: Floats = np.zeros(2)
    """Of the view by slot, and of that by value."""

    @cached_property
    def _orders(self) -> Orders:
        return orders_of(self.problem.program, self.meter.poll)

    @cached_property
    def _groups(self) -> list[Ints]:
        """Those that have enough values for their variables, and something to rearrange."""
        domain = self.problem.domain
        return [
            group
            for group in self._orders.groups
            if (domain.lower < domain.upper)[group].sum() > 2
            and domain.upper[group].max() - domain.lower[group].min() + 1 >= group.size
        ]

    @cached_property
    def _judge(self) -> _Judge:
        return _Judge(self.problem, self._orders, self.meter)

    def applies(self) -> bool:
        return bool(self._groups)

    @cached_property
    def suffices(self) -> bool:
        """Every variable is in an order, as in a tour. Other heuristics would only break them."""
        domain, is_ordered = self.problem.domain, np.zeros(self.problem.domain.size, dtype=bool)
        for group in self._groups:
            width = domain.upper[group].max() - domain.lower[group].min()
            is_ordered[group] = width <= _MOST_VALUES * group.size
        is_covered = (is_ordered | (domain.lower == domain.upper)).all()
        return bool(self._groups and is_covered)

    def step(self) -> None:
        until = self.meter.work + _STEP_WORK
        if not self.x.size or self.failures > _PATIENCE * self.x.size:
            self._start_afresh()
        if not self.suffices and self.pool.best.feasible and self.pool.best.changes != self.seen:
            self.x = self.pool.best.x  # another heuristic has found it
        while self.meter.work < until:
            self._hop()
        self.seen = self.pool.best.changes
        self.meter.end_generation()

    def _start_afresh(self) -> None:
        """From the best point the first time, since it may be the user's. Both views are tried."""
        start, is_first = self.pool.best.x.copy(), not self.x.size
        for group in self._groups:
            order = self._arrangement(start, group, by_value=False)
            move = np.arange(order.items.size)
            start = order.points(start, (move if is_first else self.rng.permutation(move))[None])[0]
        views = (False, True) if is_first else (self._view(),)
        ends = [self._settle(start, by_value) for by_value in views]
        best = min(range(len(ends)), key=lambda k: ends[k][1])
        if is_first:
            self.gains = _FIRST_GAINS * (np.arange(2) == best)
        self.x, self.failures = self._finish(ends[best][0], independent=True), 0

    def _view(self) -> bool:
        weights = self.gains + _CURIOSITY
        return bool(self.rng.random() * weights.sum() < weights[1])

    def _hop(self) -> None:
        rng, by_value, kicked = self.rng, self._view(), self.rng.integers(len(self._groups))
        order = self._arrangement(self.x, self._groups[kicked], by_value)
        move = rearrangements.kick(order.items.size, rng)
        x = order.points(self.x, move[None])[0]
        if len(self._groups) > 1:
            x, merit = self._settle(x, by_value)
        else:
            order = replace(order, items=order.items[move])
            x, merit = self._descend(x, order, rearrangements.disturbed(move))
        if self.local.has_continuous:
            x = self._finish(x)
            merit = self._merit(x)
        before = self._merit(self.x)
        if _is_better(merit, before):
            self.gains = _MEMORY * self.gains + (np.arange(2) == by_value)
            self.x = x if self.local.has_continuous else self._finish(x)
        elif not _is_better(before, merit) or rng.random() < _TOLERATED_SHARE:
            self.x = x
        is_the_best = _is_better(merit, before) and merit[1] <= self.pool.best.objective
        self.failures = 0 if is_the_best else self.failures + 1

    def _merit(self, x: Floats) -> Merit:
        return self._judge.best(x[None])[1]

    def _finish(self, x: Floats, independent: bool = False) -> Floats:
        """Offers a point, with its continuous variables solved for."""
        found = self.local.descend(x, independent=independent).x
        return np.where(self.problem.domain.discrete, x, found)

    def _settle(self, x: Floats, by_value: bool) -> tuple[Floats, Merit]:
        """Descends in each order in turn, from every position."""
        merit = self._merit(x)
        while True:
            before = merit
            for k in self.rng.permutation(len(self._groups)).tolist():
                order = self._arrangement(x, self._groups[k], by_value)
                x, merit = self._descend(x, order, self.rng.permutation(order.items.size))
            if len(self._groups) == 1 or not _is_better(merit, before):
                return x, merit

    def _descend(self, x: Floats, order: _Arrangement, positions: Ints) -> tuple[Floats, Merit]:
        """Looks around the items at these positions, and around those that a move disturbs."""
        merit, size, offered = self._merit(x), order.items.size, self.meter.work
        pending = dict.fromkeys(order.items[positions].tolist())
        while pending:
            item = next(iter(pending))
            del pending[item]
            position = int(np.argmax(order.items == item))
            for insertions in (False, True):
                moves = rearrangements.moves_at(size, position, insertions)
                if len(moves) > self._judge.batch_size:
                    moves = self.rng.choice(moves, self._judge.batch_size, replace=False)
                points = order.points(x, moves)
                k, found = self._judge.best(points)
                if _is_better(found, merit):
                    x, merit, order = points[k], found, replace(order, items=order.items[moves[k]])
                    pending |= dict.fromkeys(
                        order.items[rearrangements.disturbed(moves[k])].tolist()
                    )
                    break
            if self.meter.work > offered + _LONG_DESCENT:  # the run may end before it does
                self.pool.offer(x)
                self.meter.end_generation()
                offered = self.meter.work
        return x.copy(), merit

    def _arrangement(self, x: Floats, group: Ints, by_value: bool) -> _Arrangement:
        """Nearest to the point: a variable whose value another one has gets a spare value."""
        domain, rng = self.problem.domain, self.rng
        is_fixed = domain.lower[group] == domain.upper[group]
        variables, taken = group[~is_fixed], domain.lower[group[is_fixed]]
        wanted = x[variables]
        keeps = np.zeros(variables.size, dtype=bool)
        keeps[np.unique(wanted, return_index=True)[1]] = True
        keeps &= ~np.isin(wanted, taken)
        spares = np.setdiff1d(self._values(group, wanted), np.append(wanted[keeps], taken))
        spares = rng.permutation(spares)[: (~keeps).sum() + max(variables.size, _FEWEST_SPARES)]
        slots = np.append(wanted, np.zeros(spares.size - (~keeps).sum()))
        slots[np.append(~keeps, np.ones(slots.size - keeps.size, dtype=bool))] = spares
        by_size = np.argsort(slots)
        items = by_size if by_value else np.argsort(by_size)
        return _Arrangement(variables, slots[by_size], items, by_value)

    def _values(self, group: Ints, near: Floats) -> Floats:
        """At least as many as the group has variables: all that it may take, or a sample."""
        domain = self.problem.domain
        low, high = domain.lower[group].min(), domain.upper[group].max()
        listed = [values for places, values in domain.lists if np.isin(group, places).any()]
        if listed and not domain.integer[group].any():
            values = np.unique(np.concatenate(listed))
            if values.size >= group.size:
                return values
        if high - low <= _MOST_VALUES * group.size:
            return np.arange(low, high + 1)
        reach = np.log(min(high - low, _FARTHEST))
        far = np.rint(np.exp(self.rng.uniform(0, reach, group.size)))
        steps = np.concatenate([np.arange(-group.size, group.size + 1), far, -far])
        values = np.unique(near[:, None] + steps)
        return np.asarray(values[(values >= low) & (values <= high)])
