"""Short searches of SCIP's that aim at any feasible point, and not at a bound."""

import math
from functools import cached_property
from typing import Any

from cpso.bounds.export import Export, Viewpoint
from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic
from cpso.model.operation import Inexpressible
from cpso.presolve.scaling import ORDINARY, Window
from cpso.solvers import scip
from cpso.solvers.messages import Order

# A dive succeeds early or very late, so many short ones do better than a few long ones.
_FIRST_WORK, _GROWTH = 300 * work.MILLISECOND, 1.1
_STARTS = 4  # and as much again as so many starts of SCIP's, which grow with the model
# With no feasible point to scale by, the user's units may suit better than ours.
_AS_WRITTEN: Window = (0.0, math.inf)
# The dives, in turn: whether the objective is left out, the scaling, and SCIP's parameters.
_DIVES: tuple[tuple[bool, Window, dict[str, Any]], ...] = (
    (True, _AS_WRITTEN, scip.QUICK),
    (False, ORDINARY, scip.DEPTH_FIRST),
    (True, ORDINARY, scip.QUICK),
    (True, ORDINARY, scip.DEPTH_FIRST),
)


class TreeDive(Heuristic):
    """Starts SCIP again and again, each time with other settings and another seed."""

    saved = ("dives",)
    dives = 0

    @cached_property
    def _models(self) -> dict[tuple[bool, Window], tuple[Export, str] | None]:
        return {}

    def _model(self, aimless: bool, window: Window) -> tuple[Export, str] | None:
        if (key := (aimless, window)) not in self._models:
            view = Viewpoint(self.problem.plain_start(), self.problem.box.width)
            try:
                export = Export(self.problem.structure, view, window)
                self._models[key] = export, export.text(aimless).text
            except Inexpressible:
                self._models[key] = None
        return self._models[key]

    def applies(self) -> bool:
        is_needed = self.problem.domain.has_discrete and not self.pool.best.feasible
        return is_needed and self._model(True, ORDINARY) is not None

    def step(self) -> None:
        aimless, window, parameters = _DIVES[self.dives % len(_DIVES)]
        usual = self._model(True, ORDINARY)
        assert usual
        is_rescaled = (usual[0].model.unit != 1).any()
        export, text = self._model(aimless, window if is_rescaled else ORDINARY) or usual
        prices = work.scip(export.form)
        order = Order((_STARTS * prices.start + _FIRST_WORK) * _GROWTH**self.dives)
        self.dives += 1
        task = scip.ScipTask(
            text,
            export.form.variables,
            False,
            prices,
            self.meter.seconds_left() + 1,
            order,
            parameters=parameters | scip.seeded(self.rng),
        )
        report = self.converse(task).turn()
        self.close()
        self.meter.spend(max(report.work, prices.start))
        for point in report.points:
            self.local.adopt(export.restore_point(point))
        if not report.points:
            self.meter.end_generation()
