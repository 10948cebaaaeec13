"""The presolved problem, as every heuristic sees it. Nothing here changes during a search."""

from functools import cached_property

import numpy as np

from cpso.analysis.box import search_box
from cpso.analysis.squares import residuals_of
from cpso.engine.core import work
from cpso.engine.core.findings import DEFAULT_GAP
from cpso.engine.core.run import Run
from cpso.engine.core.sampling import uniform
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Bounds, Floats, patternless
from cpso.model.graph import Node
from cpso.presolve.completion import Completion
from cpso.presolve.linear_rows import LinearRows
from cpso.presolve.steps import presolve

REACH = 1e3  # a local solve may go this many widths past an open side of the box
_ROOM = 0.01  # and this share of a width past a bound that is only implied
# Shares of a row's usual size. A refined point was projected onto its rows, and what is left is
# not its doing. Sampled points would learn to live in any band allowed, so theirs is far thinner.
_EXACT_IF_REFINED = 1e-9
_EXACT_IF_SAMPLED = 1e-14
_LARGE = 100  # variables
_MANY_ATOMS, _DEEP = 500, 20
_MOST_FITTED, _POINTS_FOR_EACH = 200, 1.5  # variables
_INSIDE = 0.01  # as IPOPT moves a start off its bounds: this share of the range, or of 1
_DATA_ROUNDING = 1e-7  # by which rows may disagree whose numbers were printed short
_NOISE = 1e-11  # of the objective's usual size
_LEAST_SPREAD = 1e-4  # of a value that hardly varies
# A row that varies by less than the first share of its terms has only rounding left to show. Its
# size is then taken to be the second share.
_PINNED, _OF_ITS_TERMS = 1e-11, 1e-3
_SURVEY_WORK = 50 * work.MILLISECOND
_SURVEY_POINTS = (4, 40)
_MOST_CELLS = 2_000_000  # in a batch of points and their values
_BATCH_WORK = 30 * work.MILLISECOND
_LEAST_BATCH = 8
_LARGEST_JACOBIAN = 5_000_000  # entries; past this the search goes without derivatives
_JUMPS_FOR_EACH_VARIABLE = 100  # with more, the pieces are too small for a derivative to guide
_WEIGHT_SPREAD = 3.0  # in logarithms, among the variables that other completions prefer
# The objective's resolution at a point is a share of its terms, and its change under a small move
# of each variable; but never more than a share of its usual size.
_OF_TERMS, _SMALL_MOVE, _OF_SPREAD = 1e-10, 1e-8, 1e-8
_LONGER, _SHRINKS = 1e3, 100  # a change that is not so much larger for a longer move is a jump


class SearchProblem:
    def __init__(self, run: Run) -> None:
        self.settings, self.target = run.settings, run.target
        self.gap = DEFAULT_GAP if run.settings.gap is None else run.settings.gap
        self.chain = chain = presolve(run.structure)
        self.structure, self.program = chain.structure, chain.program
        self.domain, self.size = self.program.domain, self.structure.size
        self.evaluator = run.evaluator
        if chain.reductions:
            self.evaluator = Evaluator(self.program.packed[0], run.poll)
        self.per_point = work.per_point(self.size, self.domain.size)
        self.start = chain.reduce_point(run.model.variables.start)
        """NaN where the user gave none."""

        source = chain.source.program
        kept = chain.reduce_point(np.arange(source.domain.size, dtype=float)).astype(np.intp)
        lower, upper = source.domain.lower.copy(), source.domain.upper.copy()
        lower[kept], upper[kept] = self.structure.bounds
        self.source_variables = kept
        self.keeps_variables = kept.size == source.domain.size
        self.source_box = search_box(source, (lower, upper))
        self.box = self.source_box.subset(kept)
        run.poll()

        count = int(np.clip(_SURVEY_WORK / self.per_point, *_SURVEY_POINTS))
        self.survey = self.domain.snap(uniform(self.box, self.domain, count, run.rng))
        self.survey_values = self.evaluator(self.survey)
        self.spread = _spread(self.survey_values)
        """The usual size of the objective, and then of each row."""
        tolerance, rows = run.settings.tolerance, self.spread[1:].copy()
        if (self.box.width < _PINNED * np.abs(self.box.lower))[self.box.width > 0].any():
            terms = self.structure.term_sizes(self.survey[0])[1:]
            rows = np.where(rows < _PINNED * terms, _OF_ITS_TERMS * terms, rows)
        # A row of fixed variables is as its data left it, rounding and all.
        if (form := self.structure.form) is not None:
            moving = np.append(
                self.domain.lower < self.domain.upper, np.zeros(form.size - form.variables, bool)
            )
            rows[~form.outputs.any(form.above(moving)[form.outputs.columns])[1:]] = np.inf
        self.allowance: Floats = np.minimum(_EXACT_IF_REFINED * rows, tolerance)
        self.rounding: Floats = np.minimum(_EXACT_IF_SAMPLED * rows, tolerance)
        self.noise = float(_NOISE * self.spread[0])
        self._completions: dict[int, Completion] = {}

    @cached_property
    def has_derivatives(self) -> bool:
        rugged = self.program.jump_count > _JUMPS_FOR_EACH_VARIABLE * max(self.domain.size, 10)
        return self.size.jacobian_entries <= _LARGEST_JACOBIAN and not rugged

    @property
    def is_large(self) -> bool:
        return self.domain.size > _LARGE

    @property
    def is_combinatorial(self) -> bool:
        """It has discrete variables, or choices between pieces."""
        return self.domain.has_discrete or any(node.op != "abs" for node in self.program.corners)

    @cached_property
    def is_intricate(self) -> bool:
        """Large, or with so many or so deeply nested atoms that a proof is unlikely to be quick."""
        form = self.structure.form
        return self.is_large or form is None or form.size > _MANY_ATOMS or len(form.levels) > _DEEP

    @cached_property
    def residuals(self) -> Node | None:
        """If the objective is a sum of their squares, and few enough for a dense Jacobian."""
        if self.domain.size > _MOST_FITTED or not self.has_derivatives:
            return None
        residuals = residuals_of(self.program.packed[0][0])
        return (
            residuals
            if residuals and residuals.size * self.domain.size <= _LARGEST_JACOBIAN
            else None
        )

    @cached_property
    def is_a_fit(self) -> bool:
        """A sum of squares with many more terms than variables."""
        return (
            self.residuals is not None
            and self.residuals.size >= _POINTS_FOR_EACH * self.domain.size
        )

    def plain_start(self) -> Floats:
        """The user's, and else zero as in modelling systems, or one if that is undefined."""
        lower, upper = self.domain.lower, self.domain.upper
        room = _INSIDE * np.minimum(upper - lower, 1.0)
        guesses = np.clip(np.array([[0.0], [1.0]]), lower + room, upper - room)
        points = np.where(np.isnan(self.start), guesses, self.start)
        start: Floats = points[np.isfinite(self.evaluator(points)).all(axis=1).argmax()]
        return start

    @cached_property
    def linear(self) -> LinearRows:
        return LinearRows(
            self.structure, self.spread[1:], min(self.settings.tolerance, _DATA_ROUNDING)
        )

    @property
    def width(self) -> int:
        """The numbers that a point and its values take."""
        return self.domain.size + self.program.row_count

    @cached_property
    def batch_size(self) -> int:
        return int(max(min(_MOST_CELLS / self.width, _BATCH_WORK / self.per_point), _LEAST_BATCH))

    def batch_work(self, count: int) -> float:
        return work.batch(self.evaluator.step_count, count, self.per_point)

    def completion(self, number: int = 0) -> Completion:
        """Each number prefers other variables, so that any two can be traded against each other."""
        if number and not self.completion().layers:
            number = 0
        if number not in self._completions:
            spread = _WEIGHT_SPREAD * bool(number)
            weights = np.random.default_rng(number).lognormal(0, spread, self.domain.size)
            self._completions[number] = Completion(self.structure, self.box.width * weights)
        return self._completions[number]

    def local_bounds(self, x: Floats) -> Bounds:
        """For a local solve from x: finite, and repeating no row, which solvers take badly."""
        box, unit = self.box, self.box.unit(x)
        room = np.where(self.domain.discrete, 0.0, _ROOM * unit)
        lower = np.where(box.open_below, np.minimum(box.lower, x) - REACH * unit, box.lower - room)
        upper = np.where(box.open_above, np.maximum(box.upper, x) + REACH * unit, box.upper + room)
        return self.domain.snap_outwards(lower, upper)

    def merit(self, values: Floats) -> tuple[Floats, Floats]:
        """Keys for `lexsort`: the objective, and before it the total scaled violation."""
        excess = self.program.excess(values)
        total = np.where(excess > self.rounding, excess, 0.0) @ (1 / self.spread[1:])
        undefined = ~np.isfinite(values).all(axis=1)
        return np.where(undefined, np.inf, values[:, 0]), np.where(undefined, np.inf, total)

    def resolution(self, x: Floats) -> float:
        """The change of the objective that cannot be told from none, in its own units."""
        size = np.minimum(self.box.unit(x), np.maximum(np.abs(x), 1.0)) * ~self.domain.discrete
        signs = np.array([np.ones(x.size), patternless(x.size)])
        moves = _SMALL_MOVE * size * np.vstack([signs, -signs])
        objective = self.evaluator(
            self.domain.snap(x + np.vstack([0 * x, moves, _LONGER * moves]))
        )[:, 0]
        short, long = np.abs(objective[1:] - objective[0]).reshape(2, -1)
        change = short[(short * _SHRINKS <= long) & np.isfinite(long)].max(initial=0.0)
        terms = self.structure.term_sizes(x)[0]
        return float(min(change + _OF_TERMS * terms, _OF_SPREAD * self.spread[0]))


def _spread(values: Floats) -> Floats:
    # Undefined values sort last, and so are met only if there are no others.
    ordered = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
    defined = np.isfinite(ordered).sum(axis=0)
    middle = ordered[defined // 2, np.arange(defined.size)]
    spread = np.nan_to_num(np.maximum(middle - ordered[0], _LEAST_SPREAD * abs(middle)), posinf=0)
    return np.where(spread > 0, spread, 1.0)
