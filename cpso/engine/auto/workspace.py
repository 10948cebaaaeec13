"""What the moves share: the reduced program, its evaluators, the best point and the archive."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpso.analysis.box import search_box
from cpso.analysis.completion import Completion
from cpso.analysis.effort import effort
from cpso.analysis.elimination import eliminate
from cpso.engine.auto.archive import Archive
from cpso.engine.auto.sampling import Sampler
from cpso.engine.incumbent import Grade, Incumbent
from cpso.engine.run import Run
from cpso.engine.work import Meter
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats

# Shares of a row's usual size. A refined point was projected onto its rows, and what is left is
# not its doing. Sampled points would learn to live in any band allowed, so theirs is far thinner.
_EXACT_IF_REFINED = 1e-9
_EXACT_IF_SAMPLED = 1e-14
_SURVEY_WORK = 50_000
_MOST_COMPLETIONS = 24


@dataclass(frozen=True)
class Candidate:
    x: Floats
    rank: tuple[Grade, float, float]

    @property
    def feasible(self) -> bool:
        return self.rank[0] != Grade.INFEASIBLE

    @property
    def objective(self) -> float:
        return self.rank[1] if self.feasible else np.inf


class Workspace:
    def __init__(self, run: Run) -> None:
        self.run, self.rng, self.meter = run, run.rng, Meter(run)
        self.reduction = reduction = eliminate(run.model.program, run.poll)
        self.program, self.domain = reduction.program, reduction.program.domain
        self.effort = effort(self.program)
        self.evaluator, self.best = run.evaluator, run.incumbent
        if reduction.removed:
            self.evaluator = Evaluator(self.program.outputs, run.poll)
            self.best = Incumbent(self.program, run.settings.tolerance)
            self._removed = Evaluator(reduction.removed)
        run.poll()
        self.sampler = Sampler(search_box(self.program, run.poll), self.domain, self.rng)
        self.meter.spend(1000 + 25 * len(self.program.nodes))
        self._completions: dict[int, Completion] = {}
        self._survey()

    def _survey(self) -> None:
        """Learn the usual size of the objective and of each row from a first sample."""
        count = int(np.clip(_SURVEY_WORK / self.effort.per_point, 4, 40))
        points = self.domain.snap(self.sampler.uniform(count))
        values = self._evaluate(points)
        # Undefined values sort last, and so are met only if there are no others.
        ordered = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
        defined = np.isfinite(ordered).sum(axis=0)
        middle = ordered[defined // 2, np.arange(defined.size)]
        spread = np.nan_to_num(np.maximum(middle - ordered[0], 1e-4 * np.abs(middle)), posinf=0)
        self.spread: Floats = np.where(spread > 0, spread, 1.0)
        """Of the objective, then of each row."""
        tolerance = self.run.settings.tolerance
        allowance = np.minimum(_EXACT_IF_REFINED * self.spread[1:], tolerance)
        self.rounding: Floats = np.minimum(_EXACT_IF_SAMPLED * self.spread[1:], tolerance)
        kept_rows = self.reduction.kept_rows
        self.run.incumbent.allowance = np.full(self.run.model.program.row_count, tolerance)
        self.run.incumbent.allowance[kept_rows] = allowance[: kept_rows.size]
        self.best.allowance = allowance
        self.archive = Archive(noise=1e-11 * self.spread[0])
        resumed = self.run.incumbent.changes > 0
        self._offer(points, values)
        self.survey = points[np.lexsort(self.merit(values))]
        """The sample, best first."""
        if resumed and self.reduction.removed:
            self.offer(self.run.incumbent.x[self.reduction.kept])

    @cached_property
    def complete(self) -> Completion:
        self.meter.spend(10 * len(self.program.nodes))
        return Completion(self.program, self.sampler.first.width, self.run.poll)

    def other_completion(self) -> Completion:
        """One of several, so that any two variables can be traded against each other."""
        number = int(self.rng.integers(min(2 * self.domain.size, _MOST_COMPLETIONS)))
        if not self.complete.layers or number == 0:
            return self.complete
        if number not in self._completions:
            self.meter.spend(10 * len(self.program.nodes))
            weights = np.random.default_rng(number).lognormal(0, 3, self.domain.size)
            self._completions[number] = Completion(
                self.program, self.sampler.first.width * weights, self.run.poll
            )
        return self._completions[number]

    def batch_work(self, count: int) -> float:
        return 25 + 2.5 * self.evaluator.step_count + count * self.effort.per_point

    def _evaluate(self, points: Floats) -> Floats:
        self.meter.spend(self.batch_work(len(points)), len(points))
        return self.evaluator(points)

    def _offer(self, points: Floats, values: Floats) -> None:
        changes = self.best.changes
        self.best.offer_batch(points, values, self.program.excess(values), self.rounding)
        if self.best.changes != changes:
            self._publish()

    def _publish(self) -> None:
        if self.reduction.removed:
            self.run.consider(self._expand(self.best.x))
        self.sampler.cover(self.best.x, self.best.feasible)

    def _expand(self, x: Floats) -> Floats:
        """The point with the eliminated variables put back."""
        kept = self.reduction.kept
        full = np.empty(kept.size)
        full[kept], full[~kept] = x, np.nan_to_num(self._removed.at(x), posinf=0, neginf=0)
        return full

    def evaluate(self, points: Floats, complete: Completion | None = None) -> tuple[Floats, Floats]:
        """The nearest allowed points with their defined variables computed, and their values."""
        complete = complete or self.complete
        points = complete(points)
        self.meter.work += sum(
            15 + 2.5 * layer.step_count + len(points) * self.effort.per_point / 3
            for *_, layer in complete.layers
        )
        values = self._evaluate(points)
        self._offer(points, values)
        return points, values

    def offer(self, x: Floats) -> Candidate:
        x = self.domain.snap(x)
        values, changes = self.evaluator.at(x), self.best.changes
        self.meter.work += self.batch_work(1)
        self.run.evaluations += 1
        self.best.offer(x, values)
        if self.best.changes != changes:
            self._publish()
        return Candidate(x, self.best.key(values))

    def merit(self, values: Floats) -> tuple[Floats, Floats]:
        """Keys for `lexsort`: the objective, and before it the total scaled violation."""
        excess = self.program.excess(values)
        total = np.where(excess > self.rounding, excess, 0.0) @ (1 / self.spread[1:])
        undefined = ~np.isfinite(values).all(axis=1)
        return np.where(undefined, np.inf, values[:, 0]), np.where(undefined, np.inf, total)

    def end_generation(self, swarm: Floats) -> None:
        self.run.end_generation(None if self.reduction.removed else swarm)

    def anchor(self) -> Floats:
        """A good point to search around."""
        if self.archive.elite and self.rng.random() < 0.7:
            return self.archive.pick(self.rng)
        return self.best.x
