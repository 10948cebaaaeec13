"""Examines the run's best point on the model as the user wrote it."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cpso.bounds.convex import convex_bound
from cpso.engine.core import work
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.run import Run
from cpso.engine.core.runaway import FAR
from cpso.engine.core.work import Meter
from cpso.engine.local.kkt import Examination, examine
from cpso.engine.local.refiner import Refiner, local_unit
from cpso.engine.local.search import LocalSearch
from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, patternless
from cpso.model.graph import Node
from cpso.model.operations import OPERATIONS
from cpso.model.program import Program
from cpso.presolve.chain import Chain
from cpso.presolve.epigraph import has_few_jumps, on_one_piece
from cpso.solvers.scaled import Scaled
from cpso.tolerances import DEFAULT_GAP, LARGEST_ABSOLUTE_GAP, ROUNDING

_NEGLIGIBLE = 1e-7  # of the objective
# The objective's slope is compared with itself, or if that is less, with the smaller of these
# shares of its usual size and of its value: at an optimum inside the region it vanishes.
_OF_SPREAD, _OF_VALUE = 1e-3, 1e-2
_ALWAYS_QUICK, _QUICK_ENTRIES = 500, 100_000  # terms, and entries of the Jacobian
_WIDEST = 100  # times the largest variable: the range along which a better point is sought
_MOST_BALANCED = 100  # variables, as each costs a product with the Hessian
_SAME_POINT = 1e-4  # of the ranges
_BESIDE = 1e-3  # of the ranges
_NEAR_A_CORNER = _ON_A_BOUND = 1e-7  # of the ranges
_MUCH_NEARER = 1e-7  # of a point's distance from its bound


class Examiner:
    """Makes the KKT check of the best point, and the bound by convexity that follows from it."""

    def __init__(
        self,
        problem: SearchProblem,
        pool: Pool,
        local: LocalSearch,
        meter: Meter,
        run: Run,
    ) -> None:
        self._problem, self._pool, self._local, self._meter = problem, pool, local, meter
        self._incumbent, self._evaluator = run.incumbent, run.evaluator
        self._source = problem.chain.source
        self._latest: tuple[int, Examination | None] = (0, None)

    @cached_property
    def _refiner(self) -> Refiner:
        if not self._source.program.corners:
            return self._local.as_written
        if self._problem.chain.reductions or has_few_jumps(self._source.program):
            return Refiner(Chain(self._source, [on_one_piece]), self._meter)
        return self._local.refiner

    @property
    def is_current(self) -> bool:
        return self._latest[0] == self._incumbent.changes

    def is_quick(self, seconds: float) -> bool:
        """Whether an examination needs no more than about so long for building derivatives."""
        if self.is_current or self._source.program.terms <= _ALWAYS_QUICK:
            return True
        built = vars(self._local).get("refiner") or vars(self._local).get("as_written")
        return (
            built is not None
            and built.seconds_to_derive <= seconds
            and built.derivatives.columns.size <= _QUICK_ENTRIES
        )

    @cached_property
    def _is_worthwhile(self) -> bool:
        """With nothing continuous every price is 0, and a lookup is slow to differentiate."""
        has_lookups = any(node.op == "interp" for node in self._problem.program.corners)
        is_moot = has_lookups and self._source.program.domain.discrete.all()
        return self._problem.traits.has_derivatives and not is_moot

    def examination(self) -> Examination | None:
        """With the discrete variables as they are. None without a feasible point or derivatives."""
        if not self.is_current:
            possible = self._incumbent.feasible and self._is_worthwhile
            self._latest = self._incumbent.changes, self._examine() if possible else None
        return self._latest[1]

    @property
    def is_at_a_convex_optimum(self) -> bool:
        """By the latest examination, if that is of the best point."""
        found = self._latest[1] if self.is_current else None
        return bool(found and found.is_minimal and self.is_convex)

    @cached_property
    def is_convex(self) -> bool:
        structure = self._problem.structure
        is_smooth = not (structure.program.domain.has_discrete or structure.program.jump_count)
        return is_smooth and bool(structure.is_convex.all() and not structure.curvature[2].any())

    def convex_bound(self) -> float:
        """Minus infinity unless the Lagrangian, with the point's multipliers, is convex."""
        # The examination holds a jumping function on one piece, and says nothing of the others.
        is_whole = not (self._source.program.domain.has_discrete or self._source.program.jump_count)
        if not (is_whole and (found := self.examination())):
            return -np.inf
        chain, derivatives = self._refiner.chain, self._refiner.derivatives
        x, allowed = chain.reduce_point(self._incumbent.x), self._pool.allowed_gap
        return convex_bound(chain.structure, derivatives, x, found.duals, allowed)

    def _examine(self) -> Examination | None:
        problem, refiner, x = self._problem, self._refiner, self._incumbent.x
        ranges = problem.source_box.unit(x)
        largest = max(np.abs(x).max(), 1.0)  # a bound may be far larger than anything that matters
        unit = np.minimum(local_unit(ranges, x), largest)
        scaled = refiner.scaled(x, self._source.program.domain.held_at(x), unit)
        if not np.isfinite(scaled.at_origin).all():
            return None
        self._meter.work += work.kkt_check(refiner.derivatives.columns.size, x.size)
        # Wide bounds inflate the search's noise, which would then pass for a real gain.
        noise = min(self._pool.archive.noise, LARGEST_ABSOLUTE_GAP)
        size = abs(self._incumbent.objective)
        least_slope = min(_OF_SPREAD * problem.survey.spread[0], _OF_VALUE * size) + noise
        scaled.row_unit[0] = max(scaled.row_unit[0], least_slope)
        ranges = np.append(ranges, scaled.unit[x.size :])
        negligible = _NEGLIGIBLE * size + noise + ROUNDING * self._source.term_sizes(x)[0]
        ranges = np.minimum(ranges, _WIDEST * np.append(np.full(x.size, largest), ranges[x.size :]))
        found = examine(scaled, ranges, negligible, self._guess(), self._meter.poll)
        if not (found.is_minimal and found.is_flat and scaled.free.size <= _MOST_BALANCED):
            return found
        # A steep direction makes the others look flat, so look again with none steeper than needed.
        balanced = _balanced(scaled, found.duals)
        if balanced is None:
            return found
        again = examine(balanced, ranges, negligible, found.duals, self._meter.poll)
        return found if again.is_minimal or again.lead is None else again

    def _guess(self) -> Floats | None:
        """The multipliers that a solver gave for this point, postsolved."""
        problem, best = self._problem, self._pool.best.x
        if self._pool.duals is None or self._refiner.chain.reductions:
            return None
        x, duals = self._pool.duals
        if (np.abs(x - best) > _SAME_POINT * problem.box.unit(best)).any():
            return None
        restored = problem.chain.restore_duals(duals, x, self._jacobian)
        return restored if np.isfinite(restored).all() else None

    def _jacobian(self, program: Program, x: Floats) -> csr_array:
        own = program is self._source.program
        derivatives = self._refiner.derivatives if own else Derivatives(program, self._meter.poll)
        return derivatives.matrix(derivatives.entries(x))

    def may_hide_a_descent(self, found: Examination) -> bool:
        """Whether the best point is in one of the places where derivatives do not tell all."""
        return (
            not self._local.has_continuous
            or self._problem.source_box.overshoot(self._incumbent.x, endless=True) >= FAR
            or self.is_at_a_kink()
            or self._is_at_a_jump()
            or self._falls_towards_a_bound()
            or (found.is_flat and not self.is_convex and self._may_fall_unseen())
        )

    def _may_fall_unseen(self) -> bool:
        """Whether intervals leave room for a gain along the variables that have no slope at all.

        A product of many zeros is one such place: no derivative tells of what lies beside it.
        """
        x, domain, refiner = self._incumbent.x, self._source.program.domain, self._refiner
        slope = refiner.derivatives.gradient(refiner.chain.reduce_point(x))[: x.size]
        radius = _BESIDE * self._problem.source_box.unit(x) * (slope == 0) * ~domain.discrete
        if self._source.form is None or not radius.any():
            return False
        box = np.maximum(x - radius, domain.lower), np.minimum(x + radius, domain.upper)
        here = self._source.least_objective((x, x))
        return bool(self._source.least_objective(box) < here - _NEGLIGIBLE * abs(here))

    def _falls_towards_a_bound(self) -> bool:
        """One that the point is taken to be on. A root such as x^0.001 gains much in that gap."""
        x, program = self._incumbent.x, self._source.program
        ends = program.domain.lower, program.domain.upper
        bound = np.where(x - ends[0] < ends[1] - x, *ends)
        is_near = (np.abs(x - bound) < _ON_A_BOUND * self._problem.source_box.unit(x)) & (
            x != bound
        )
        if not is_near.any():
            return False
        nearer = program.domain.snap(np.where(is_near, bound + _MUCH_NEARER * (x - bound), x))
        grade, objective, _ = self._incumbent.key(self._evaluator.at(nearer))
        enough = self._incumbent.objective - DEFAULT_GAP * abs(self._incumbent.objective)
        return grade <= self._incumbent.rank[0] and objective < enough - self._pool.absolute_gap

    def is_at_a_kink(self) -> bool:
        """One that was not lifted. The derivative there is that of one side only."""
        chain = self._refiner.chain
        kinks = [node for node in chain.program.nodes if not node.jumps]
        return _near_corners(kinks, np.array([chain.reduce_point(x) for x in self._nearby()]))

    def _is_at_a_jump(self) -> bool:
        return _near_corners([n for n in self._source.program.corners if n.jumps], self._nearby())

    def _nearby(self) -> Floats:
        """The point, and two beside it."""
        x, discrete = self._incumbent.x, self._source.program.domain.discrete
        size = np.minimum(self._problem.source_box.unit(x), max(np.abs(x).max(), 1.0)) * ~discrete
        move = _NEAR_A_CORNER * size * (1.5 + patternless(x.size))
        return np.array([x, x + move, x + move * patternless(x.size, 1)])


def _balanced(scaled: Scaled, duals: Floats) -> Scaled | None:
    """In units in which no variable's curvature exceeds the objective's slope, if any does."""
    start, unit = np.concatenate([scaled.origin, [1.0], duals]), scaled.unit.copy()
    for j in scaled.free:
        step = np.where(np.arange(unit.size) == j, unit[j], 0.0)
        curvature = abs(scaled.derivatives.hessian_times(np.append(start, step))[j] * unit[j])
        if scaled.row_unit[0] < curvature < np.inf:
            unit[j] *= np.sqrt(scaled.row_unit[0] / curvature)
    if np.array_equal(unit, scaled.unit):
        return None
    bounds = scaled.lower, scaled.upper
    return Scaled(
        scaled.derivatives, scaled.equality, scaled.origin, bounds, np.where(unit, unit, 1)
    )


def _near_corners(nodes: list[Node], points: Floats) -> bool:
    """Whether the first point is as near to a corner as the others are to it."""
    cornered = [(n, n.repeats.to_corner) for n in nodes if n.repeats and n.repeats.to_corner]
    operands = [arg for node, _ in cornered for arg in node.args]
    if not operands:
        return False
    ends = np.cumsum([arg.size for arg in operands])
    columns = iter(np.split(Evaluator(operands)(points), ends[:-1], axis=1))
    for node, to_corner in cornered:
        args = [next(columns) for _ in node.args]
        if node.op == "reduce":
            args = _two_best(node, args[0])
        distance = to_corner(*args)
        change = np.abs(distance[1:] - distance[0]).max(axis=0)
        if ((distance[0] <= change) & (change > 0)).any():
            return True
    return False


def _two_best(node: Node, terms: Floats) -> list[Floats]:
    """Of each run of a min or a max: the term that wins at the first point, and the runner-up."""
    lengths, starts = node.run_lengths, node.data[1]
    run, sign = np.repeat(np.arange(node.size), lengths), OPERATIONS[node.data[0]].extreme
    order = np.lexsort((-sign * terms[0], run))
    return [terms[:, order[starts]], terms[:, order[starts + (lengths > 1)]]]
