"""Proves that no point is feasible, and narrows the cause down to a few rows and bounds.

All of it is about the model as the user wrote it, with each row widened by the tolerance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cpso.analysis.structure import Structure
from cpso.engine.core import work
from cpso.engine.core.export import Export
from cpso.engine.core.findings import Conflict
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.work import Meter
from cpso.model.arrays import Ints, Mask
from cpso.model.operation import Inexpressible
from cpso.presolve.chain import Chain, Step
from cpso.presolve.lifting import towards, widened
from cpso.solvers.highs import LinearProgram
from cpso.solvers.messages import Order
from cpso.solvers.outcome import Status
from cpso.solvers.scip import ScipTask
from cpso.solvers.sidecar import Conversation

_FILTER_WORK = 1.5 * work.SECOND
_LEAST_TREE_WORK = 0.2 * work.SECOND
_SOLVERS_TOLERANCE = 1e-6  # SCIP's own, which stands in for ours up to this size


class Refutation:
    def __init__(self, problem: SearchProblem, meter: Meter) -> None:
        self._problem, self._meter = problem, meter
        self._source = source = problem.chain.source.program
        self._tree_work = _LEAST_TREE_WORK
        self.method: str | None = None
        """How it was proved."""
        finite = np.isfinite(np.append(source.domain.lower, source.domain.upper))
        self._members: Mask = np.append(np.ones(source.row_count, dtype=bool), finite)
        """Rows, lower bounds and upper bounds that cannot all hold."""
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
        test, until = self._tests[self.method], self._meter.work + _FILTER_WORK
        rows, members = self._source.row_count, np.flatnonzero(self._members)
        pending: list[Ints] = [members[members >= rows], members[members < rows]]
        while pending and self._meter.work < until:
            group, trial = pending.pop(), self._members.copy()
            trial[group] = False
            if group.size and test(self._restricted(trial)):
                self._members = trial
            elif group.size > 1:
                pending += [group[: group.size // 2], group[group.size // 2 :]]

    @property
    def conflict(self) -> Conflict:
        rows, size = self._source.row_count, self._source.domain.size
        bounds = sorted(
            (int(k % size), bool(k >= size)) for k in np.flatnonzero(self._members[rows:])
        )
        return Conflict(np.flatnonzero(self._members[:rows]).tolist(), bounds)

    def _restricted(self, members: Mask) -> Structure:
        source, domain = self._source, self._source.domain
        rows, lower, upper = np.split(members, [source.row_count, source.row_count + domain.size])
        ends = np.where(lower, domain.lower, -np.inf), np.where(upper, domain.upper, np.inf)
        program = replace(
            source.keeping(rows), domain=replace(domain, lower=ends[0], upper=ends[1])
        )
        self._meter.spend(2 * work.analysis(len(program.nodes), program.terms))
        return Structure(program, self._meter.poll)

    def _by_intervals(self, structure: Structure) -> bool:
        tolerance = self._problem.settings.tolerance
        return Chain(structure, [partial(widened, tolerance)]).structure.implied is None

    def _export(self, structure: Structure, tolerance: float) -> Export:
        box = self._problem.source_box
        steps: list[Step] = [
            partial(towards, np.zeros(box.lower.size)),
            partial(widened, tolerance),
        ]
        return Export(
            Chain(structure, steps).structure, box, np.clip(0.0, box.lower, box.upper), 1.0
        )

    def _by_linear_rows(self, structure: Structure) -> bool:
        if structure.form is None:
            return False
        try:
            export = self._export(structure, self._problem.settings.tolerance)
        except Inexpressible:
            return False
        program, domain = LinearProgram(*export.rows, self._meter.poll), export.program.domain
        found = program.solve(np.zeros(domain.size), (domain.lower, domain.upper))
        self._meter.spend(work.simplex(program.size, found.pivots))
        return found.status is Status.INFEASIBLE

    def _by_branching(self, structure: Structure) -> bool:
        tolerance, seconds = self._problem.settings.tolerance, self._meter.seconds_left() + 1
        try:
            export = self._export(structure, tolerance * (tolerance > _SOLVERS_TOLERANCE))
            order = Order(export.prices.start + self._tree_work)
            text = export.text(export.structure.bounds).text
        except Inexpressible:
            return False
        if export.has_pole(export.structure.bounds):
            return False
        task = ScipTask(
            text,
            export.form.variables,
            False,
            export.prices,
            seconds,
            order,
            watched=export.watched(),
        )
        conversation = Conversation(task, self._meter.poll)
        report = conversation.turn()
        conversation.close()
        self._meter.spend(max(report.work, export.prices.start))
        return report.bound == np.inf and not report.unbounded
