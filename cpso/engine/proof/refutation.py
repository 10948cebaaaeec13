"""Proves that no point is feasible, and narrows the cause down to a few rows and bounds.

All of it is about the model as the user wrote it, with each row widened by the tolerance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cpso.analysis.structure import Structure
from cpso.bounds.export import Opinions, Viewpoint
from cpso.bounds.interval_tree import IntervalTree
from cpso.bounds.linear import LinearRelaxation
from cpso.bounds.linear_tree import LinearTree
from cpso.engine.core import work
from cpso.engine.core.findings import Conflict
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.work import Meter
from cpso.model.arrays import Ints, Mask
from cpso.model.graph import Graph
from cpso.model.operation import Inexpressible
from cpso.presolve.chain import Chain, Step
from cpso.presolve.epigraph import epigraph
from cpso.presolve.lifting import towards, widened
from cpso.solvers.messages import Order
from cpso.solvers.scip import ScipTask
from cpso.solvers.sidecar import Conversation

_FILTER_WORK = 1.5 * work.SECOND
_LEAST_TREE_WORK = 0.2 * work.SECOND
_OWN_TREE_SHARE = 0.1  # of the work for branching, which is otherwise SCIP's
_MOST_SPLIT = 40  # variables, for branching by interval arithmetic


class Refutation:
    """Tries the proofs of infeasibility, the cheapest first."""

    def __init__(self, problem: SearchProblem, meter: Meter) -> None:
        self._problem, self._meter = problem, meter
        self._source = source = problem.chain.source.program
        self._tree_work = _LEAST_TREE_WORK
        self.method: str | None = None
        """How it was proved."""
        finite = np.isfinite(np.append(source.domain.lower, source.domain.upper))
        self._members: Mask = np.concatenate(
            [np.ones(source.row_count, dtype=bool), finite, [True]]
        )
        """Rows, lower bounds, upper bounds and the objective's domain, which cannot all hold."""
        self._tests: dict[str, Callable[[Structure], bool]] = {
            "intervals": self._by_intervals,
            "linear_program": self._by_linear_rows,
            "branch_and_bound": self._by_branching,
        }

    def attempt(self, tree_work: float = 0.0) -> bool:
        """Branching is tried only if it is given work."""
        self._tree_work += tree_work
        tests = list(self._tests.items())[: None if tree_work else -1]
        self.method = next((name for name, test in tests if test(self._problem.chain.source)), None)
        return self.method is not None

    def narrow(self) -> None:
        """A deletion filter (Chinneck and Dravnieks, 1991), on halves before single members."""
        assert self.method
        # Intervals need bounds that a linear program can do without, and the reverse with curves.
        names = dict.fromkeys([self.method, "intervals", "linear_program"])
        tests, until = [self._tests[name] for name in names], self._meter.work + _FILTER_WORK
        rows, members = self._source.row_count, np.flatnonzero(self._members)
        pending: list[Ints] = [members[:-1][members[:-1] >= rows], members[members < rows]]
        pending.append(members[-1:])
        while pending and self._meter.work < until:
            group, trial = pending.pop(), self._members.copy()
            trial[group] = False
            rest = self._restricted(trial) if group.size else None
            if rest and any(test(rest) for test in tests):
                self._members = trial
            elif group.size > 1:
                pending += [group[: group.size // 2], group[group.size // 2 :]]

    @property
    def conflict(self) -> Conflict:
        rows, size = self._source.row_count, self._source.domain.size
        bounds = sorted(
            (int(k % size), bool(k >= size)) for k in np.flatnonzero(self._members[rows:-1])
        )
        return Conflict(
            np.flatnonzero(self._members[:rows]).tolist(), bounds, bool(self._members[-1])
        )

    def _restricted(self, members: Mask) -> Structure:
        source, domain = self._source, self._source.domain
        rows, lower, upper = np.split(
            members[:-1], [source.row_count, source.row_count + domain.size]
        )
        ends = np.where(lower, domain.lower, -np.inf), np.where(upper, domain.upper, np.inf)
        program = replace(
            source.keeping(rows),
            domain=replace(domain, lower=ends[0], upper=ends[1]),
            objective=source.objective if members[-1] else Graph().constant(0.0),
        )
        self._meter.spend(2 * work.analysis(len(program.nodes), program.terms))
        return Structure(program, self._meter.poll)

    def _by_intervals(self, structure: Structure) -> bool:
        tolerance = self._problem.settings.tolerance
        return Chain(structure, [partial(widened, tolerance)]).structure.implied is None

    def _aimless(self, structure: Structure) -> Structure:
        """With no objective, and the rows widened by the tolerance."""
        steps: list[Step] = [
            partial(towards, np.zeros(structure.program.domain.size)),
            partial(widened, self._problem.settings.tolerance),
        ]
        return Chain(structure, steps).structure

    def _by_linear_rows(self, structure: Structure) -> bool:
        lifted = Chain(structure, [epigraph]).structure
        linear = Structure(lifted.program.keeping(lifted.is_linear[1:]), self._meter.poll)
        linear = self._aimless(linear)
        if linear.form is None or not (linear.program.row_count and linear.is_linear.all()):
            return False
        relaxation = LinearRelaxation(linear, linear.bounds)
        bound = relaxation.solve(linear.bounds, 1.0).bound
        entries = linear.form.outputs.rows.size
        self._meter.spend(work.linear_node(entries, relaxation.solves, relaxation.pivots))
        return bound == np.inf

    def _by_branching(self, structure: Structure) -> bool:
        aimless = self._aimless(structure)
        if aimless.form is None:
            return False
        until, box = self._meter.work + _OWN_TREE_SHARE * self._tree_work, self._problem.source_box
        tree: LinearTree | IntervalTree | None = None
        if aimless.is_linear.all():
            tree, each = (
                LinearTree(aimless),
                work.linear_node(aimless.form.outputs.rows.size, 1, 10),
            )
        elif aimless.form.variables <= _MOST_SPLIT:
            tree = IntervalTree(aimless, box.unit(0 * box.width))
            each = work.interval_batch(aimless.form, tree.batch)
        while tree and not tree.is_finished and self._meter.work < until:
            tree.step(np.inf, 1.0)
            self._meter.spend(each)
        return (tree is not None and tree.bound == np.inf) or self._by_scip(aimless)

    def _by_scip(self, aimless: Structure) -> bool:
        box = self._problem.source_box
        try:
            opinions = Opinions(aimless, Viewpoint(np.clip(0.0, box.lower, box.upper), box.width))
            while opinions.can_prove:
                export, seconds = opinions.export, self._meter.seconds_left() + 1
                prices = work.scip(export.form)
                order = Order(prices.start + self._tree_work)
                task = ScipTask(
                    export.text().text, export.form.variables, False, prices, seconds, order
                )
                conversation = Conversation(task, self._meter.poll)
                report = conversation.turn()
                conversation.close()
                self._meter.spend(max(report.work, prices.start))
                if report.bound < np.inf or opinions.is_last:
                    return report.bound == np.inf
                opinions.conclude(np.inf)
        except Inexpressible:
            pass
        return False
