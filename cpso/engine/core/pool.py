"""The solution pool: all that the heuristics tell each other."""

from dataclasses import asdict, dataclass

import numpy as np

from cpso.analysis.box import Box
from cpso.bounds.export import Viewpoint
from cpso.engine.core import sampling, work
from cpso.engine.core.archive import Archive
from cpso.engine.core.checkpoint import State
from cpso.engine.core.incumbent import Grade, Incumbent
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.run import Run
from cpso.engine.core.verdict import allowed_gap
from cpso.engine.core.work import Meter
from cpso.model.arrays import Floats, patternless
from cpso.presolve.completion import Completion
from cpso.tolerances import (
    ABSOLUTE_GAP_SHARE,
    FUNCTION_ROUNDING,
    LARGEST_ABSOLUTE_GAP,
    NOISE,
    SAME_OPTIMUM,
)

_ELITE_SHARE = 0.7  # of anchors; the others are the best point
_START_SAMPLE = 8
# The objective's scale is measured on so many variables, by at least this share of a range.
_MOST_MOVED, _LEAST_STEP = 16, 1e-3
_BEST_OF_SAMPLE = 0.3  # the share of fresh starts that are the sample's best, not its first


@dataclass(frozen=True)
class Candidate:
    """A point that was offered, and how it ranks."""

    x: Floats
    rank: tuple[Grade, float, float]
    duals: Floats | None = None
    """Of the rows, if a solver gave them."""

    @property
    def feasible(self) -> bool:
        return self.rank[0] != Grade.INFEASIBLE

    @property
    def is_exact(self) -> bool:
        return self.rank[0] == Grade.EXACT

    @property
    def objective(self) -> float:
        return self.rank[1] if self.feasible else np.inf


class Pool:
    """Points are those of the presolved problem. Each new best is postsolved for the run."""

    def __init__(self, problem: SearchProblem, run: Run, meter: Meter) -> None:
        self._problem, self._run, self._meter = problem, run, meter
        self.archive = Archive(NOISE * problem.survey.spread.item(0))
        self.box = problem.box
        """Grown wherever a good point lay near an open side."""
        self.duals: tuple[Floats, Floats] | None = None
        """A point at least as good as the best, and its multipliers, if a solver gave them."""
        self._scale = (0, 0.0)
        self.best, resumed = run.incumbent, run.incumbent.changes > 0
        if problem.chain.reductions:
            self.best = Incumbent(problem.program, run.settings.tolerance)
            run.incumbent.allowance = np.full(run.model.program.row_count, run.settings.tolerance)
            origin = problem.chain.origin
            run.incumbent.allowance[origin[origin >= 0]] = problem.survey.allowance[origin >= 0]
        self.best.allowance = problem.survey.allowance
        x = run.incumbent.x
        self._offer_batch(problem.survey.points, problem.survey.values)
        if resumed:
            self.offer(problem.chain.reduce_point(x))

    def offer(self, x: Floats, duals: Floats | None = None) -> Candidate:
        problem, best = self._problem, self.best
        x = problem.domain.snap(x)
        values, changes = problem.evaluator.at(x), best.changes
        self._meter.work += problem.batches.work(1)
        self._run.evaluations += 1
        best.offer(x, values)
        if best.changes != changes:
            self._publish()
        found = Candidate(x, best.key(values), duals)
        if duals is not None and found.feasible and self.is_as_good(found):
            self.duals = x, duals
        return found

    def is_as_good(self, found: Candidate) -> bool:
        return found.objective <= self.best.objective + self.archive.margin(self.best.objective)

    def evaluate(self, points: Floats, complete: Completion | None = None) -> tuple[Floats, Floats]:
        """The nearest allowed points with their defined variables computed, and their values."""
        problem, count = self._problem, len(points)
        complete = complete or problem.completion()
        steps = sum(layer.step_count for *_, layer in complete.layers)
        completing = work.batch(steps, count, problem.batches.per_point) if steps else 0.0
        self._meter.spend(completing + problem.batches.work(count), count)
        points = complete(points)
        values = problem.evaluator(points)
        self._offer_batch(points, values)
        return points, values

    def best_of(self, points: Floats, complete: Completion | None = None) -> Floats:
        self._meter.work += work.arrays(len(points) * self._problem.batches.width / 2)
        points, values = self.evaluate(points, complete)
        best: Floats = points[np.lexsort(self._problem.survey.merit(values))[0]]
        return best

    def _offer_batch(self, points: Floats, values: Floats) -> None:
        problem, changes = self._problem, self.best.changes
        self.best.offer_batch(
            points, values, problem.program.excess(values), problem.survey.rounding
        )
        if self.best.changes != changes:
            self._publish()

    def _publish(self) -> None:
        if self.best is not self._run.incumbent:
            self._run.consider(self._problem.chain.restore_point(self.best.x))
        if self.best.feasible and self.box.is_open:
            self.box = self.box.grown_around(self.best.x)
        # A steep penalty, or a vast box, must not make real gains look like noise.
        if self.best.feasible and self.archive.noise > SAME_OPTIMUM * abs(self.best.objective) / 10:
            self.archive.noise = NOISE * min(self._problem.survey.spread.item(0), self.scale)

    @property
    def scale(self) -> float:
        """The objective's least change when one variable of the best point takes a full step."""
        if self._scale[0] != self.best.changes:
            problem, x = self._problem, self.best.x
            moved = np.unique(
                np.linspace(0, x.size - 1, min(_MOST_MOVED, problem.batches.size // 2), dtype=int)
            )
            unit = problem.box.unit(x)
            steps = np.clip(np.maximum(np.abs(x), 1.0), _LEAST_STEP * unit, unit)[moved]
            moves = np.zeros((moved.size, x.size))
            moves[np.arange(moved.size), moved] = steps * (0.75 + patternless(moved.size) / 5)
            moves = np.vstack([moves, -moves])
            nearest = problem.domain.snap(x + moves * ~problem.domain.discrete)
            points = problem.domain.step(nearest, np.sign(moves).astype(np.intp))
            changes = np.abs(problem.evaluator(points)[:, 0] - self.best.objective)
            changes = changes[changes > FUNCTION_ROUNDING * abs(self.best.objective)]
            self._scale = self.best.changes, float(changes.min()) if changes.size else 0.0
        return self._scale[1]

    @property
    def absolute_gap(self) -> float:
        given = self._problem.settings.absolute_gap
        return (
            min(ABSOLUTE_GAP_SHARE * self.scale, LARGEST_ABSOLUTE_GAP) if given is None else given
        )

    @property
    def allowed_gap(self) -> float:
        """Between the best point and a bound that proves it. Zero while no point is feasible."""
        problem, objective = self._problem, self.best.objective
        if not self.best.feasible:
            return 0.0
        may_matter = (
            problem.settings.absolute_gap or problem.gap * abs(objective) < LARGEST_ABSOLUTE_GAP
        )
        return allowed_gap(objective, problem.gap, self.absolute_gap if may_matter else 0.0)

    @property
    def cutoff(self) -> float:
        """No point that is worse than this is of interest."""
        return self.best.objective if self.best.is_exact else np.inf

    def viewpoint(self) -> Viewpoint:
        """From which to scale the problem for SCIP or HiGHS."""
        box = self._problem.box
        x = self.best.x if self.best.feasible else np.clip(0.0, box.lower, box.upper)
        return Viewpoint(x, box.width, self.cutoff, self.allowed_gap)

    def anchor(self, rng: np.random.Generator) -> Floats:
        """A good point to search around."""
        if self.archive.elite and rng.random() < _ELITE_SHARE:
            return self.archive.pick(rng)
        return self.best.x

    def region(self, rng: np.random.Generator) -> Box:
        """Where to sample next."""
        box = self.box if rng.integers(2) else self._problem.box
        return sampling.rescaled(box, self._problem.domain, rng)

    def fresh_start(self, rng: np.random.Generator) -> Floats:
        """A random point at which the model is defined, if a few tries find one."""
        points = sampling.varied(self.region(rng), self._problem.domain, _START_SAMPLE, rng)
        points = self._problem.linear.in_order(points)
        completed, values = self.evaluate(points)
        objective, violation = self._problem.survey.merit(values)
        if rng.random() < _BEST_OF_SAMPLE:
            k = int(np.lexsort((objective, violation))[0])
        else:
            k = int(np.argmin(violation == np.inf))
            if k == 0 and rng.integers(2):
                completed = points
        start: Floats = completed[k]
        return start

    def state(self) -> State:
        return {"archive": vars(self.archive), "box": asdict(self.box)}

    def restore(self, state: State) -> None:
        self.archive, self.box = Archive(**state["archive"]), Box(**state["box"])
