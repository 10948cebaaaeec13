"""Our own branch and bound, whose bounds hold however the model is scaled."""

from functools import cached_property

import numpy as np

from cpso.bounds.interval_tree import IntervalTree
from cpso.bounds.linear_tree import LinearTree
from cpso.engine.core import work
from cpso.engine.core.findings import Certificate
from cpso.engine.proof import obstacles
from cpso.engine.provers.base import Prover
from cpso.model.arrays import Floats

_TURN = 20 * work.MILLISECOND
_OPENING_WORK = 60 * work.MILLISECOND  # a tree that needs more is quicker in HiGHS
_SMALL_PROGRAM = 400  # variables and rows; a larger mixed-integer program starts in HiGHS
# Interval arithmetic proves a model of up to the first number of continuous variables about as
# soon as SCIP. It is of use up to the second, and with a few dozen discrete ones.
_FEW_CONTINUOUS, _MOST_CONTINUOUS, _MOST_VARIABLES = 2, 6, 40
_LARGEST_FORM = 3000  # atoms
_AFTER_SCIP = 250 * work.MILLISECOND


class _Tree(Prover):
    def _room(self, row_count: int) -> Floats:
        """Whole numbers meet a row that they miss only by the rounding of its data."""
        form, domain = self.problem.structure.form, self.problem.domain
        assert form
        continuous = np.append(~domain.discrete, np.zeros(form.size - domain.size, dtype=bool))
        is_whole = ~form.outputs.any(form.above(continuous)[form.outputs.columns])[1:]
        return np.append(
            self.problem.survey.allowance * is_whole, np.zeros(row_count - is_whole.size)
        )


class LinearBranching(_Tree):
    """Solves a linear program, and branches on linear programs if there are discrete variables."""

    _work = 0.0

    @cached_property
    def _tree(self) -> LinearTree:
        chain = self.problem.linear_chain
        assert chain
        return LinearTree(chain.structure, self._room(chain.program.row_count))

    def applies(self) -> bool:
        return not self.ended and self.problem.linear_chain is not None

    def opens(self) -> bool:
        is_small = self.problem.batches.width <= _SMALL_PROGRAM and self._work < _OPENING_WORK
        return self.applies() and (is_small or not self.problem.domain.has_discrete)

    def step(self) -> Certificate:
        problem, pool, tree, began = self.problem, self.pool, self._tree, self.meter.work
        chain = problem.linear_chain
        assert chain and chain.structure.form
        entries = chain.structure.form.outputs.rows.size
        while not tree.is_finished and self.meter.work < began + _TURN:
            solves, pivots = tree.effort
            found = tree.step(pool.cutoff, pool.allowed_gap)
            solves, pivots = tree.effort[0] - solves, tree.effort[1] - pivots
            self.meter.spend(work.linear_node(entries, solves + (found is not None), pivots))
            if found and found.x is not None:
                duals = None if chain.reductions else found.duals
                self.local.settle(chain.restore_point(found.x), duals, polish=True)
        self._work += self.meter.work - began
        self.ended, self.progress = tree.is_finished, tree.bound
        if problem.domain.has_discrete:
            return Certificate(tree.bound, "branch_and_bound")
        return Certificate(tree.bound, "convexity")


class IntervalBranching(_Tree):
    """For a model of a few variables, with any of our functions and numbers of any size."""

    @cached_property
    def _tree(self) -> IntervalTree:
        problem = self.problem
        unit = problem.box.unit(np.zeros(problem.domain.size))
        return IntervalTree(problem.structure, unit, self._room(problem.program.row_count))

    @cached_property
    def delay(self) -> float:  # type: ignore[override]
        is_few = self.problem.domain.size <= _FEW_CONTINUOUS and not self.problem.box.is_open
        return -_TURN if is_few else _AFTER_SCIP

    def applies(self) -> bool:
        problem, form = self.problem, self.problem.structure.form
        is_small = problem.domain.size <= _MOST_VARIABLES and form and form.size <= _LARGEST_FORM
        is_few = problem.settings.prove or problem.traits.free_continuous <= _MOST_CONTINUOUS
        return bool(is_small and is_few and not self.ended and problem.linear_chain is None)

    def step(self) -> Certificate:
        problem, pool, tree, began = self.problem, self.pool, self._tree, self.meter.work
        assert problem.structure.form
        while not tree.is_finished and self.meter.work < began + _TURN:
            boxes, changes = tree.boxes, pool.best.changes
            before = pool.best.objective - pool.allowed_gap if pool.best.feasible else np.inf
            middles = tree.step(pool.cutoff, pool.allowed_gap, pool.duals and pool.duals[1])
            self.meter.spend(work.interval_batch(problem.structure.form, tree.boxes - boxes))
            if len(middles):
                pool.evaluate(middles[: problem.batches.size])
            if pool.best.changes != changes and pool.best.feasible and pool.best.objective < before:
                self.local.adopt(pool.best.x)
        if not tree.is_finished and len(middles):
            self.local.adopt(middles[0])
        self.meter.end_generation()
        self.ended, self.progress = tree.is_finished, tree.bound
        self.obstacle = obstacles.TOO_FINE if tree.is_exhausted and tree.bound > -np.inf else None
        return Certificate(tree.bound, "intervals")
