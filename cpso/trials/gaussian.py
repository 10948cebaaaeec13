"""The distribution of CMA-ES, with the constants of Hansen's tutorial (2016)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from cpso.model.arrays import Floats


@dataclass(frozen=True)
class Rates:
    """The weight of each rank, and the learning rates, for one population in one dimension."""

    weights: Floats
    parents: int
    mass: float
    """The effective number of parents."""
    path: float
    sigma: float
    rank_one: float
    rank_many: float
    damping: float


@lru_cache(maxsize=64)
def _rates(n: int, population: int) -> Rates:
    raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    good, bad = raw[: population // 2], raw[population // 2 :]
    mass, bad_mass = good.sum() ** 2 / (good @ good), bad.sum() ** 2 / (bad @ bad)
    sigma, one = (mass + 2) / (n + mass + 3), 2 / ((n + 1.3) ** 2 + mass)
    many = min(1 - one, 2 * (0.25 + mass + 1 / mass - 2) / ((n + 2) ** 2 + mass))
    negative = min(1 + one / many, 1 + 2 * bad_mass / (mass + 2), (1 - one - many) / (n * many))
    return Rates(
        weights=np.concatenate([good / good.sum(), negative * bad / -bad.sum()]),
        parents=good.size,
        mass=mass,
        path=(4 + mass / n) / (n + 4 + 2 * mass / n),
        sigma=sigma,
        rank_one=one,
        rank_many=many,
        damping=1 + sigma + 2 * max(0.0, math.sqrt((mass - 1) / (n + 1)) - 1),
    )


@dataclass
class Gaussian:
    """A normal distribution with the covariance `sigma**2 * covariance`, and its two paths."""

    mean: Floats
    sigma: float
    covariance: Floats
    axes: Floats
    lengths: Floats
    """The covariance's eigenvectors, and the roots of its eigenvalues."""
    path: Floats
    sigma_path: Floats
    generation: int = 0

    @classmethod
    def round(cls, mean: Floats, sigma: float) -> Self:
        n = mean.size
        return cls(mean, sigma, np.eye(n), np.eye(n), np.ones(n), np.zeros(n), np.zeros(n))

    def steps(self, rng: np.random.Generator, count: int) -> Floats:
        return self.sigma * (rng.normal(size=(count, self.mean.size)) * self.lengths) @ self.axes.T

    def update(self, ranked: Floats) -> None:
        """Move towards the better half of these points, which come best first."""
        n, rates = self.mean.size, _rates(self.mean.size, len(ranked))
        weights, parents = rates.weights, rates.parents
        steps = (ranked - self.mean) / self.sigma
        whitened = steps @ (self.axes / self.lengths)
        norms = np.sqrt(np.einsum("ij,ij->i", whitened, whitened)) + 1e-30
        # A point that was not drawn from the distribution may be far outside it.
        clipped = np.minimum(1.0, (math.sqrt(n) + 2 * n / (n + 2) + 1) / norms)
        pull = weights[:parents] * clipped[:parents]
        move = pull @ steps[:parents]
        self.generation += 1
        self.mean = self.mean + self.sigma * move

        def faded(path: Floats, rate: float, step: Floats) -> Floats:
            return (1 - rate) * path + math.sqrt(rate * (2 - rate) * rates.mass) * step

        self.sigma_path = faded(
            self.sigma_path, rates.sigma, self.axes @ (pull @ whitened[:parents])
        )
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        travelled = math.sqrt(self.sigma_path @ self.sigma_path) / expected
        warmed_up = math.sqrt(1 - (1 - rates.sigma) ** (2 * self.generation))
        is_steady = travelled < (1.4 + 2 / (n + 1)) * warmed_up
        self.path = faded(self.path, rates.path, move * is_steady)
        shares = weights * np.where(weights > 0, clipped**2, n / norms**2)
        self.covariance = (
            (1 - rates.rank_one - rates.rank_many * weights.sum()) * self.covariance
            + rates.rank_one * np.outer(self.path, self.path)
            + rates.rank_many * (steps.T * shares) @ steps
        )
        self.sigma *= math.exp(min(1.0, rates.sigma / rates.damping * (travelled - 1)))
        # In many dimensions the covariance changes slowly, and is dear to decompose.
        if self.generation % (1 + n // 30) == 0 and np.isfinite(self.covariance).all():
            variances, self.axes = np.linalg.eigh(self.covariance)
            self.lengths = np.sqrt(np.maximum(variances, 1e-15 * variances[-1]))
