"""A quadratic model of the objective over a whole population, by weighted least squares."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from cpso.model.arrays import Floats, Ints
from cpso.trials.ball import ball_step

FULL_UP_TO = 14  # variables; with more, fitting every product of two takes milliseconds
_SPARE = 1.1  # trials for each term, before a model with those terms is fitted
_BEST_SHARE = 0.75  # of the trials is used; the worst are far away, and mislead
_HEAVIEST = 20.0  # the weight of the best trial, where the worst has 1


@cache
def _pairs(size: int, trials: float) -> tuple[Ints, Ints]:
    """The products that so many trials determine: none, the squares, or all."""
    if size <= FULL_UP_TO and trials >= _SPARE * (size + 1) * (size + 2) / 2:
        return np.triu_indices(size)
    squares = np.arange(size if trials >= _SPARE * (2 * size + 1) else 0)
    return squares, squares


def term_count(size: int) -> int:
    """Of the richest model."""
    return 1 + size + _pairs(size, np.inf)[0].size


def has_products(size: int, trials: int) -> bool:
    return _pairs(size, trials)[0].size > size


@dataclass(frozen=True)
class Regression:
    """A linear, separable or full quadratic, whichever the number of trials allows."""

    size: int
    pairs: tuple[Ints, Ints]
    coefficients: Floats

    @classmethod
    def fit(cls, points: Floats, objectives: Floats) -> Self | None:
        count, size = points.shape
        pairs = _pairs(size, count)
        used = max(int(_SPARE * (1 + size + pairs[0].size)) + 1, int(_BEST_SHARE * count))
        order = objectives.argsort()[:used]
        weights = _HEAVIEST - (_HEAVIEST - 1) / order.size * np.arange(order.size)
        terms = _terms(points[order], pairs) * weights[:, None]
        normal = terms.T @ terms
        normal.flat[:: len(normal) + 1] *= 1 + 1e-12
        try:
            fitted = np.linalg.solve(
                normal, (objectives[order] - objectives[order[0]]) * weights @ terms
            )
        except np.linalg.LinAlgError:
            return None
        return cls(size, pairs, fitted) if np.isfinite(fitted).all() else None

    def __call__(self, points: Floats) -> Floats:
        return _terms(points, self.pairs) @ self.coefficients

    def optimum(self, reach: float) -> Floats:
        """Within this distance of the origin."""
        half = np.zeros((self.size, self.size))
        half[self.pairs] = self.coefficients[1 + self.size :]
        return ball_step(self.coefficients[1 : 1 + self.size], half + half.T, reach)


def _terms(points: Floats, pairs: tuple[Ints, Ints]) -> Floats:
    products = points[:, pairs[0]] * points[:, pairs[1]]
    return np.concatenate([np.ones((len(points), 1)), points, products], axis=1)


def kendall_tau(a: Floats, b: Floats) -> float:
    """1 if the two put their entries in the same order, and -1 if in the reverse."""
    agreements = np.sign(a[:, None] - a) * np.sign(b[:, None] - b)
    return float(agreements.sum()) / (a.size * (a.size - 1))
