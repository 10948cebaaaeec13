"""The feasible points of a run that no other beats."""

import numpy as np

from cpso.analysis.box import search_box
from cpso.engine.core.checkpoint import State
from cpso.engine.core.run import Run
from cpso.engine.fronts.hypervolume import choose, evened, normalised
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.graph import Graph
from cpso.schema.problem import DEFAULT_POINTS
from cpso.tolerances import FUNCTION_ROUNDING

_SPARE = 200  # points kept besides those to return, as parents and as choices
_MOST_SPARE_CELLS = 500_000  # so that a checkpoint stays small
# Objectives agree if one point is as near the best of each as this share of each variable, or the
# smaller share of its range, can move them.
_RESOLVED, _RESOLVED_RANGE = 1e-6, 1e-10
_SAVED = ("x", "values", "is_polished", "serials", "next_serial")


class FrontArchive:
    def __init__(self, run: Run) -> None:
        model, graph = run.model, Graph()
        self._run, self.program = run, model.program
        self.goals = [
            g.node if g.sense > 0 else graph.apply("neg", g.node) for g in model.objectives
        ]
        """Each objective, to be minimised."""
        self.evaluator = Evaluator([*self.goals[1:], *self.program.packed[0]])
        self.wanted = run.settings.points or DEFAULT_POINTS
        size = self.program.domain.size
        self.capacity = self.wanted + min(_SPARE, _MOST_SPARE_CELLS // size)
        domain = self.program.domain
        self.box = search_box(self.program, (domain.lower, domain.upper))
        self.x, self.values = np.zeros((0, size)), np.zeros((0, len(self.goals)))
        self.is_polished: Mask = np.zeros(0, dtype=bool)
        """Whether a local solve has had its turn at the point."""
        self.serials: Ints = np.zeros(0, dtype=np.intp)
        self.next_serial = self.changes = 0
        self._chosen = (0, self.serials)
        self.runaway: tuple[int, Floats] | None = None
        """An objective that improves without limit, and a point far along."""

    def __len__(self) -> int:
        return len(self.x)

    def measure(self, points: Floats) -> tuple[Floats, Floats]:
        """The objectives of each point, and its violation: infinite where anything is undefined."""
        others, values = len(self.goals) - 1, self.evaluator(points)
        violation = self.program.excess(values[:, others:]).max(axis=1, initial=0.0)
        violation[~np.isfinite(values).all(axis=1)] = np.inf
        return values[:, [others, *range(others)]], violation

    def offer(self, x: Floats, is_polished: bool = False) -> bool:
        """Whether this point of the domain is feasible and new."""
        values, violation = self.measure(x[None])
        feasible = violation <= self._run.settings.tolerance
        return bool(self.add(x[None][feasible], values[feasible], is_polished))

    def add(self, points: Floats, values: Floats, is_polished: bool = False) -> int:
        """Of these feasible points, take those that none beats or equals, and say how many."""
        fresh = ~is_covered(values, self.values)
        points, values = points[fresh], values[fresh]
        among = _covers(values, values)
        fresh = ~(among & (~among.T | np.tri(len(values), k=-1, dtype=bool).T)).any(axis=0)
        if not (count := int(fresh.sum())):
            return 0
        points, values = points[fresh], values[fresh]
        self.keep(~is_covered(self.values, values))
        self.x, self.values = np.vstack([self.x, points]), np.vstack([self.values, values])
        self.is_polished = np.append(self.is_polished, np.full(count, is_polished))
        self.serials = np.append(self.serials, self.next_serial + np.arange(count))
        self.next_serial += count
        if values[:, 0].min() == self.values[:, 0].min():
            self._run.consider(points[values[:, 0].argmin()])
        return count

    def keep(self, kept: Mask | Ints) -> None:
        self.x, self.values = self.x[kept], self.values[kept]
        self.is_polished, self.serials = self.is_polished[kept], self.serials[kept]
        self.changes += 1

    def thin(self) -> None:
        """Down to the capacity. Polished points were dear, and stay."""
        if len(self) > self.capacity:
            kept = self.is_polished.copy()
            kept[choose(self.values, self.capacity)] = True
            self.keep(kept)

    def chosen(self) -> Ints:
        """The points to return."""
        if self._chosen[0] != self.changes and len(self):
            chosen = self.ideal_point()
            if not chosen.size:
                clear = self._clearly_unbeaten()
                values = self.values[clear]
                chosen = clear[evened(values, choose(values, self.wanted))]
            self._chosen = self.changes, chosen
        return self._chosen[1]

    def _clearly_unbeaten(self) -> Ints:
        """Not those that owe their place to a rounding error, as 1e-17 against 0 may."""
        shares = normalised(self.values)
        near = _covers(shares - FUNCTION_ROUNDING, shares)
        return np.flatnonzero(~(near & ~near.T).any(axis=0))

    def balanced(self, among: Ints) -> int:
        """The point whose worst objective is best, each as a share of its range."""
        shares = normalised(self.values[among])
        return int(among[np.lexsort((shares.sum(axis=1), shares.max(axis=1)))[0]])

    def ideal_point(self) -> Ints:
        """A point that is best in every objective, as far as can be told; or none."""
        k, domain = self.balanced(np.arange(len(self))), self.program.domain
        x, values = self.x[k], self.values[k]
        move = (_RESOLVED * np.abs(x) + _RESOLVED_RANGE * self.box.unit(x)) * ~domain.discrete
        move *= np.sin(np.arange(1, x.size + 1) ** 2)
        changes = np.abs(self.measure(domain.snap(x + np.array([move, -move])))[0] - values)
        # A jump or a pole on one side says nothing of the scale, so the smaller side counts.
        resolution = np.nan_to_num(np.fmin(*changes), posinf=0)
        return np.array([k] * bool((values - self.values.min(axis=0) <= resolution).all()), np.intp)

    def state(self) -> State:
        return {name: getattr(self, name) for name in _SAVED}

    def restore(self, state: State) -> None:
        vars(self).update({name: state[name] for name in _SAVED})
        self.changes += 1


def is_covered(values: Floats, others: Floats) -> Mask:
    """For each point, whether one of the others beats or equals it."""
    return np.asarray(_covers(others, values).any(axis=0))


def _covers(these: Floats, those: Floats) -> Mask:
    """For each of `these`, which of `those` it beats or equals."""
    covered = np.ones((len(these), len(those)), dtype=bool)
    for mine, theirs in zip(these.T, those.T, strict=True):
        covered &= mine[:, None] <= theirs + FUNCTION_ROUNDING * np.abs(theirs)
    return covered
