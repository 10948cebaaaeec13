"""The presolved problem, as every heuristic sees it. Nothing here changes during a search."""

from functools import cached_property

import numpy as np

from cpso.analysis.box import search_box
from cpso.engine.core import work
from cpso.engine.core.run import Run
from cpso.engine.core.sampling import uniform
from cpso.engine.core.survey import Survey
from cpso.engine.core.traits import Traits
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Bounds, Floats
from cpso.presolve.chain import Chain
from cpso.presolve.completion import Completion
from cpso.presolve.epigraph import epigraph
from cpso.presolve.linear_rows import LinearRows
from cpso.presolve.steps import presolve
from cpso.tolerances import DEFAULT_GAP, PRINTED_DATA

REACH = 1e3  # a local solve may go this many widths past an open side of the box
_ROOM = 0.01  # and this share of a width past a bound that is only implied
_INSIDE = 0.01  # as IPOPT moves a start off its bounds: this share of the range, or of 1
_SURVEY_WORK = 50 * work.MILLISECOND
_SURVEY_POINTS = (4, 40)
_WEIGHT_SPREAD = 3.0  # in logarithms, among the variables that other completions prefer


class SearchProblem:
    """The presolved program and its box. `traits`, `survey` and `batches` each serve one kind of
    user: the plan, the ranking of points, and the heuristics that sample."""

    def __init__(self, run: Run) -> None:
        self.settings, self.target = run.settings, run.target
        self.gap = DEFAULT_GAP if run.settings.gap is None else run.settings.gap
        self.chain = chain = presolve(run.structure)
        self.structure, self.program = chain.structure, chain.program
        self.domain, self.variables = self.program.domain, run.model.variables
        self.traits = Traits(self.structure)
        self.evaluator = run.evaluator
        if chain.reductions:
            self.evaluator = Evaluator(self.program.packed[0], run.poll)
        self.batches = work.Batches(self.structure, self.evaluator.step_count)
        self.start = chain.reduce_point(run.model.variables.start)
        """NaN where the user gave none."""

        source = chain.source.program
        kept = chain.reduce_point(np.arange(source.domain.size, dtype=float)).astype(np.intp)
        lower, upper = source.domain.lower.copy(), source.domain.upper.copy()
        lower[kept], upper[kept] = self.structure.bounds
        self.source_variables = kept
        self.keeps_variables = kept.size == source.domain.size
        self.source_box = search_box(source, (lower, upper), run.model.variables.start)
        self.box = self.source_box.subset(kept)
        run.poll()

        count = int(np.clip(_SURVEY_WORK / self.batches.per_point, *_SURVEY_POINTS))
        points = self.domain.snap(uniform(self.box, self.domain, count, run.rng))
        values = self.evaluator(points)
        self.survey = Survey(self.structure, self.box, points, values, run.settings.tolerance)
        self._completions: dict[int, Completion] = {}

    def started_at(self, guesses: Floats) -> Floats:
        """The user's start, filled in with each row of guesses, just inside the bounds."""
        lower, upper = self.domain.lower, self.domain.upper
        room = _INSIDE * np.minimum(upper - lower, 1.0)
        return np.where(
            np.isnan(self.start), np.clip(guesses, lower + room, upper - room), self.start
        )

    def plain_start(self) -> Floats:
        """The user's, and else zero as in modelling systems, or another point that is defined."""
        surveyed = np.where(np.isnan(self.start), self.survey.points, self.start)
        points = np.vstack([self.started_at(np.array([[0.0], [1.0]])), surveyed])
        start: Floats = points[np.isfinite(self.evaluator(points)).all(axis=1).argmax()]
        return start

    @cached_property
    def linear(self) -> LinearRows:
        room = min(self.settings.tolerance, PRINTED_DATA)
        return LinearRows(self.structure, self.survey.spread[1:], room)

    @cached_property
    def linear_chain(self) -> Chain | None:
        """To a linear program, with or without discrete variables, if the problem is one."""
        structure, program = self.structure, self.program
        if structure.form is None or program.jump_count:
            return None
        atoms = (group.operation for level in structure.form.levels for group in level.groups)
        if not (structure.is_linear.all() or all(operation.extreme for operation in atoms)):
            return None
        chain = Chain(structure, [epigraph])
        return chain if chain.structure.is_linear.all() else None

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
