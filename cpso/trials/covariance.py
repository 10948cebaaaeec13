"""CMA-ES, with a quadratic model that ranks a generation when it can (Hansen's lq-CMA-ES, 2019)."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cpso.model.arrays import Floats, Ints
from cpso.trials.archive import Sample
from cpso.trials.context import Context, Tag, Wish
from cpso.trials.formulas import Formulas
from cpso.trials.gaussian import Gaussian
from cpso.trials.regression import Regression, has_products, kendall_tau, term_count

_MODEL_UP_TO = 60  # variables
_MEMORY = 1.5  # trials that the model is given for each of its terms
_TRUSTED = 0.85  # the rank correlation from which the model's order stands for the true one
_PROMISING = 0.6  # below this one, the model is seldom looked at again in the same generation
_COMPARED = (15, 60)  # the least and the most trials on which that correlation is taken
_HOPELESS = 0.03  # of the gap to the best trial: a run whose objectives vary less is abandoned
_WIDEST = 0.6  # of a closed box; the largest standard deviation
_DISCRETE_MOVES = 0.2  # for each point, to a next value, however small the steps have become


def default_population(size: int) -> int:
    return 4 + int(3 * math.log(size))


@dataclass
class CovarianceSearch:
    """One run of the evolution strategy, until its population has converged or stalled.

    A generation is tried in the model's order, and only until the model proves right. Nothing
    waits for a slow trial: the generation takes on further points instead.
    """

    gaussian: Gaussian
    population: int
    learnt: Floats
    """The coordinates and the objective of the latest trials, for the model."""
    points: Floats
    results: Floats
    """This generation, and the objective and residuals of each point that has been told."""
    told: list[int] = field(default_factory=list)
    waiting: list[int] = field(default_factory=list)
    wanted: int = 0
    """The number of results after which the generation is next looked at."""
    history: list[list[float]] = field(default_factory=list)
    """The best and the median objective of recent generations."""
    repeats: int = 0
    """Points in a row that were no new trials."""
    done: bool = False

    @classmethod
    def at(cls, context: Context, mean: Floats, sigma: float, population: int) -> Self:
        nothing = np.zeros((0, mean.size + 1))
        search = cls(Gaussian.round(mean, sigma), population, nothing, nothing, nothing)
        search._new_generation(context)
        return search

    @property
    def spread(self) -> float:
        return self.gaussian.sigma * float(self.gaussian.lengths.max())

    def ask(self, context: Context) -> Wish | None:
        if len(self.told) >= self.wanted and not self.done:
            self._review(context)
        if self.done or (not self.waiting and len(self.points) >= 2 * self.population):
            return None
        if not self.waiting:
            self.waiting = [len(self.points)]
            self.points = np.concatenate([self.points, self._draw(context, 1)])
            self.results = np.concatenate([self.results, self.results[:1] * np.nan])
        index = self.waiting.pop(0)
        return self.points[index], [self.gaussian.generation, index]

    def tell(self, context: Context, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        generation, index = tag
        size = context.space.size
        self.repeats = 0 if is_new else self.repeats + 1
        self.done |= self.repeats > 3 * self.population
        uses_model = size <= _MODEL_UP_TO and context.formulas.known.all()
        if sample and is_new and uses_model and not sample.failed:
            memory = max(int(_MEMORY * term_count(size)) + 4, min(self.population, 400))
            row = np.append(sample.u, sample.values[0])
            self.learnt = np.concatenate([self.learnt[-memory:], row[None]])
        if generation == self.gaussian.generation:
            self.told.append(index)
            if sample:
                self.results[index] = sample.values
                np.copyto(self.points[index], sample.u, where=~context.space.discrete)

    def _draw(self, context: Context, count: int) -> Floats:
        space, mean = context.space, self.gaussian.mean
        points = mean + self.gaussian.steps(context.rng, count)
        if space.discrete.any():
            below, above = space.neighbours(mean)
            chance = context.rng.random(points.shape) * space.discrete.sum() / _DISCRETE_MOVES
            moves = space.discrete & (np.abs(points - mean) < (above - below) / 4) & (chance < 1)
            points = np.where(moves, np.where(chance < 0.5, below, above), points)
        return np.clip(points, space.lower, space.upper)

    def _model(self) -> tuple[Regression, Floats] | None:
        """The model, and the matrix that turns a step from the mean into its variables."""
        gaussian, size = self.gaussian, self.gaussian.mean.size
        if len(self.learnt) < size + 2:
            return None
        if has_products(size, len(self.learnt)):
            whitening = gaussian.axes / (gaussian.sigma * gaussian.lengths)
        else:
            whitening = np.diag(1 / (gaussian.sigma * np.sqrt(gaussian.covariance.diagonal())))
        model = Regression.fit(
            (self.learnt[:, :-1] - gaussian.mean) @ whitening, self.learnt[:, -1]
        )
        return (model, whitening) if model else None

    def _new_generation(self, context: Context) -> None:
        space, mean, count = context.space, self.gaussian.mean, self.population
        self.points = self._draw(context, count)
        self.results = np.full((count, 1 + context.formulas.equality.size), np.nan)
        self.told, self.waiting, self.wanted = [], list(range(count)), count
        if fitted := self._model():
            model, whitening = fitted
            step = np.linalg.solve(whitening.T, model.optimum(2 * math.sqrt(mean.size) + 2))
            self.points[0] = np.clip(mean + step, space.lower, space.upper)
            self.waiting = model((self.points - mean) @ whitening).argsort().tolist()
            self.wanted = 1 + count // 50

    def _review(self, context: Context) -> None:
        """End the generation if it can be ranked, and otherwise ask for more of it."""
        count, told = len(self.told), np.array(self.told)
        if count >= self.population:
            self._advance(context, told[_ranked(context.formulas, self.results[told])])
            return
        self.wanted = self.population
        if np.isnan(self.results[told, 0]).any() or not (fitted := self._model()):
            return
        (model, whitening), mean = fitted, self.gaussian.mean
        recent = self.learnt[-min(max(_COMPARED[0], count), _COMPARED[1]) :]
        agreement = kendall_tau(model((recent[:, :-1] - mean) @ whitening), recent[:, -1])
        estimates = model((self.points - mean) @ whitening)
        if agreement >= _TRUSTED:
            self._advance(context, estimates.argsort())
        else:
            self.waiting.sort(key=estimates.item)
            growth = 1.5 if agreement > _PROMISING else 5
            self.wanted = min(math.ceil(growth * count), self.population)

    def _advance(self, context: Context, order: Ints) -> None:
        gaussian = self.gaussian
        gaussian.update(self.points[order[: self.population]])
        objectives = self.results[order, 0]
        if (objectives := objectives[np.isfinite(objectives)]).size:
            self.history.append([objectives.item(0), objectives.item(objectives.size // 2)])
        is_sane = objectives.size and 1e-12 < self.spread < 1e30
        if not is_sane or not np.isfinite(gaussian.covariance).all() or self._has_stalled(context):
            self.done = True
            return
        if not context.space.is_open:
            widest = math.sqrt(gaussian.covariance.diagonal().max())
            gaussian.sigma = min(gaussian.sigma, _WIDEST / widest)
        self._new_generation(context)

    def _has_stalled(self, context: Context) -> bool:
        """Whether its objectives hardly vary any more, or have not improved for a long time."""
        size, best = context.space.size, context.best
        short, long = 5 + 10 * size // self.population, 30 + 60 * size // self.population
        self.history = self.history[-2 * long :]
        if len(self.history) < short:
            return False
        recent = [objective for pair in self.history[-short:] for objective in pair]
        least = min(recent)
        gap = least - best.values.item(0) if best and not best.violation else 0.0
        if max(recent) - least <= max(1e-13 * abs(least), _HOPELESS * gap):
            return True
        if len(self.history) < 2 * long or self.gaussian.generation % 10:
            return False
        earlier, later = np.median(np.reshape(self.history, (2, long, 2)), axis=1)
        return bool((later >= earlier).all())


def _ranked(formulas: Formulas, values: Floats) -> Ints:
    """Feasible points by their objective, then the others by violation, and then failed ones.

    As in the paper's swarm, each violation is relative to the largest of its row.
    """
    excess = formulas.excess(values)
    excess = np.where(excess > formulas.tolerance * (formulas.equality | formulas.known), excess, 0)
    violation = (excess / np.maximum(excess.max(axis=0), 1e-300)).sum(axis=1)
    return np.lexsort((values[:, 0], violation, np.isnan(values[:, 0])))
