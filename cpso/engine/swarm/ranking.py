"""Constraint fitness, priority ranking and neighbourhoods: section 3 of the paper.

A particle's *deficit* is 1 - F_con. It is exactly 0 for a feasible particle, where F_con itself
would be a rounded sum of weights.
"""

import numpy as np

from cpso.model.arrays import Floats, Ints

UNDEFINED = 2.0  # worse than any defined point, whose deficit is at most 1
_TINY = 1e-300


def deficits(excess: Floats, rng: np.random.Generator) -> Floats:
    """Equations 4 to 6, for rows of violations. Each constraint is scaled across the swarm."""
    weights = 1.0 - rng.random(excess.shape[1])
    largest = np.maximum.reduce(excess, axis=0, initial=_TINY)
    deficit: Floats = excess @ (weights / (np.add.reduce(weights) * largest))
    return deficit


def penalised(objective: Floats, excess: Floats, generation: int) -> Floats:
    """The comparison method: squared violations, weighted more with each generation."""
    squares: Floats = np.add.reduce(excess * excess, axis=1)
    return objective + (generation / 2) ** 2 * squares


def neighbourhood_size(population: int, share_done: float) -> int:
    """Section 3.2.2: the particle alone at first, and the whole swarm at the end."""
    return 1 + round((population - 1) * share_done)


def best_of_ring(rank: Ints, size: int) -> Ints:
    """For each particle, the best rank among the `size` nearest by index."""
    if size >= rank.size:
        return np.full(rank.size, rank.min())
    wrapped = np.concatenate([rank[rank.size - size // 2 :], rank, rank[:size]])
    return _window_minima(wrapped, np.arange(rank.size), size)


def best_of_nearest(rank: Ints, deficit: Floats, size: int) -> Ints:
    """Definition 4: for each particle, the best rank among the `size` nearest in deficit.

    All feasible particles are at distance 0 from each other; among them the ring decides.
    """
    if size >= rank.size or not np.count_nonzero(deficit):
        return best_of_ring(rank, size)
    order = deficit.argsort(kind="stable")
    line, ranks = deficit[order], rank[order]
    # On a line, the nearest k are consecutive. Find where each particle's stretch begins.
    places = np.arange(rank.size)
    starts = (line[:-size] + line[size:]).searchsorted(2 * line)
    starts = np.minimum(np.maximum(starts, places - size + 1), places)
    best = np.empty_like(rank)
    best[order] = _window_minima(np.append(ranks, 0), starts, size)
    feasible = int(line.searchsorted(0.0, "right"))
    if feasible > size:
        best[order[:feasible]] = best_of_ring(ranks[:feasible], size)
    return best


def _window_minima(values: Ints, starts: Ints, size: int) -> Ints:
    edges = starts.repeat(2)
    edges[1::2] += size
    return np.minimum.reduceat(values, edges)[::2]
