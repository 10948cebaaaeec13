"""Branch and bound for mixed-integer linear programs, in which every bound is checked."""

import heapq
from itertools import count

import numpy as np

from cpso.analysis.structure import Structure
from cpso.bounds.linear import LinearRelaxation, Relaxation
from cpso.model.arrays import Bounds, Floats
from cpso.presolve.lifting import with_discrete_fixed
from cpso.tolerances import INTEGRALITY

_PRUNED_WITHIN = 1e-3  # of the allowed gap, so that a small model gets its exact optimum


class LinearTree:
    """Best bound first, with a dive from each node that is taken."""

    def __init__(self, structure: Structure, room: Floats | float = 0.0) -> None:
        """Each constraint may be missed by its `room` without a point being cut off."""
        self._structure, self._room = structure, room
        domain, self._order = structure.program.domain, count(1)
        self._open: list[tuple[float, int, Bounds]] = []
        self._next: tuple[float, Bounds] | None = -np.inf, (domain.lower, domain.upper)
        self._closed = np.inf
        """The least bound of what has been set aside."""
        self._relaxation: LinearRelaxation | None = None

    @property
    def is_finished(self) -> bool:
        return not (self._open or self._next)

    @property
    def bound(self) -> float:
        return min([self._closed, *(node[0] for node in (*self._open[:1], self._next) if node)])

    @property
    def effort(self) -> tuple[int, int]:
        """The linear programs solved, and their pivots."""
        return (self._relaxation.solves, self._relaxation.pivots) if self._relaxation else (0, 0)

    def step(self, cutoff: float, allowed: float) -> Relaxation | None:
        """Works on one node, and gives its point if that has allowed values."""
        (bound, box), self._next = self._next or heapq.heappop(self._open)[::2], None
        enough = cutoff - _PRUNED_WITHIN * allowed
        narrowed = None if bound >= enough else self._structure.tightened(cutoff, box, self._room)
        if narrowed is None:
            self._closed = min(self._closed, bound if bound >= enough else cutoff)
            return None
        self._closed = min(self._closed, cutoff)
        self._relaxation = self._relaxation or LinearRelaxation(
            self._structure, narrowed, self._room
        )
        domain = self._structure.program.domain
        movable = domain.discrete & (narrowed[0] < narrowed[1])
        if domain.has_discrete and not movable.any():
            leaf = solve_with_discrete_fixed(self._structure, narrowed, allowed, self._room)
            self._closed = min(self._closed, max(bound, leaf.bound))
            return leaf
        found = self._relaxation.solve(narrowed, allowed)
        bound = max(bound, found.bound)
        is_endless = bound == -np.inf and np.isinf(narrowed[1] - narrowed[0])[movable].any()
        if bound >= enough or is_endless or not movable.any():
            self._closed = min(self._closed, bound)
            return None if domain.has_discrete else found
        x = np.clip(0.0 if found.x is None else found.x, *narrowed)
        nearest = domain.snap(x)
        below, above = domain.around(x)
        fraction = np.divide(np.abs(x - nearest), above - below, 0 * x, where=above > below)
        self._branch(bound, narrowed, x, int(np.where(movable, fraction, -1.0).argmax()))
        if fraction.max() > INTEGRALITY or found.x is None:
            return None
        return solve_with_discrete_fixed(
            self._structure, domain.held_at(nearest), allowed, self._room
        )

    def _branch(self, bound: float, box: Bounds, x: Floats, j: int) -> None:
        domain, (lower, upper) = self._structure.program.domain, box
        below = np.minimum(domain.around(x)[0], domain.step(upper, -1))
        down, up = (lower, upper.copy()), (lower.copy(), upper)
        down[1][j], up[0][j] = below[j], domain.step(below, 1)[j]
        if not down[1][j] < up[0][j]:  # whole numbers so large that they have no neighbours
            self._closed = min(self._closed, bound)
            return
        first, other = (down, up) if x[j] - down[1][j] < up[0][j] - x[j] else (up, down)
        self._next = bound, first
        heapq.heappush(self._open, (bound, -next(self._order), other))


def solve_with_discrete_fixed(
    structure: Structure, box: Bounds, allowed: float, room: Floats | float = 0.0
) -> Relaxation:
    """The box fixes each discrete variable. As a constant, a big-M then costs no precision."""
    fixed = Structure(with_discrete_fixed(structure.program, box[0]), structure.pause)
    if not fixed.is_linear.all():
        return Relaxation()
    if (narrowed := fixed.tightened(np.inf, box, room)) is None:
        return Relaxation(np.inf)
    if structure.program.domain.discrete.all():
        return Relaxation(fixed.least_objective(narrowed), box[0])
    return LinearRelaxation(fixed, narrowed, room).solve(narrowed, allowed)
