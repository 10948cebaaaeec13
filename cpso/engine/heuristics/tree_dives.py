"""Short searches of SCIP's that aim at any feasible point, and not at a bound."""

import math
from contextlib import suppress
from functools import cached_property

from cpso.bounds.export import Export, Viewpoint
from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic
from cpso.model.operation import Inexpressible
from cpso.presolve.scaling import ORDINARY, Window
from cpso.solvers import scip
from cpso.solvers.messages import Order

_FIRST_WORK, _GROWTH = 300 * work.MILLISECOND, 1.4
_AS_WRITTEN: Window = (0.0, math.inf)  # every variable keeps its unit
_TURNS = ((False, False), (True, True), (True, False), (False, True))  # scaled, and depth first
_STARTS = 4  # and as much again as so many starts of SCIP's, which grow with the model


class TreeDive(Heuristic):
    """In turn without the objective, and depth first with it. Each is longer than the last.

    With no feasible point to scale by, the user's units often suit better than ours. They go first.
    """

    saved = ("dives",)
    dives = 0

    def _exported(self, window: Window) -> Export:
        view = Viewpoint(self.problem.plain_start(), self.problem.box.width)
        return Export(self.problem.structure, view, window)

    @cached_property
    def _first(self) -> tuple[Export, str] | None:
        try:
            export = self._exported(_AS_WRITTEN)
            return export, export.text(aimless=True).text
        except Inexpressible:
            return None

    def applies(self) -> bool:
        is_needed = self.problem.domain.has_discrete and not self.pool.best.feasible
        return is_needed and self._first is not None

    def step(self) -> None:
        assert self._first
        (export, text), (is_scaled, is_deep) = self._first, _TURNS[self.dives % len(_TURNS)]
        with suppress(Inexpressible):
            other = self._exported(ORDINARY) if is_scaled else export
            export, text = other, other.text(not is_deep).text if self.dives else text
        prices = work.scip(export.form)
        order = Order((_STARTS * prices.start + _FIRST_WORK) * _GROWTH**self.dives)
        self.dives += 1
        parameters = scip.QUICK | (scip.DEPTH_FIRST if is_deep else {}) | scip.seeded(self.rng)
        seconds = self.meter.seconds_left() + 1
        task = scip.ScipTask(
            text,
            export.form.variables,
            False,
            prices,
            seconds,
            order,
            parameters=parameters,
        )
        report = self.converse(task).turn()
        self.close()
        self.meter.spend(max(report.work, prices.start))
        for point in report.points:
            self.local.adopt(export.restore_point(point))
        if not report.points:
            self.meter.end_generation()
