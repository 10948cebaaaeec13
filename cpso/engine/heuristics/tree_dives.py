"""Short searches of SCIP's that aim at any feasible point, and not at a bound."""

import math
from typing import Any

from cpso.bounds.export import Export, Viewpoint
from cpso.engine.core import work
from cpso.engine.heuristics.short_solves import ShortSolves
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


class TreeDive(ShortSolves):
    """Starts SCIP again and again, each time with other settings and another seed."""

    saved = ("dives",)
    dives = 0

    def _export(self, window: Window) -> Export | None:
        def make() -> Export:
            view = Viewpoint(self.problem.plain_start(), self.problem.box.width)
            return Export(self.problem.structure, view, window)

        return self.exported(window, make)

    def applies(self) -> bool:
        is_needed = self.problem.domain.has_discrete and not self.pool.best.feasible
        return is_needed and self._export(ORDINARY) is not None

    def next_task(self) -> tuple[Export, scip.ScipTask]:
        aimless, window, parameters = _DIVES[self.dives % len(_DIVES)]
        usual = self._export(ORDINARY)
        assert usual
        export = self._export(window if (usual.model.unit != 1).any() else ORDINARY) or usual
        prices = work.scip(export.form)
        order = Order((_STARTS * prices.start + _FIRST_WORK) * _GROWTH**self.dives)
        self.dives += 1
        return export, scip.ScipTask(
            export.text(aimless).text,
            export.form.variables,
            False,
            prices,
            self.meter.seconds_left() + 1,
            order,
            parameters=parameters | scip.seeded(self.rng),
        )
