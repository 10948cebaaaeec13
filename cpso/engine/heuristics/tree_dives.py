"""Short searches of SCIP's that aim at any feasible point, and not at a bound."""

from functools import cached_property

from cpso.bounds.export import Export, Viewpoint
from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic
from cpso.model.operation import Inexpressible
from cpso.solvers import scip
from cpso.solvers.messages import Order

_FIRST_WORK, _GROWTH = 300 * work.MILLISECOND, 1.4
_STARTS = 4  # and as much again as so many starts of SCIP's, which grow with the model


class TreeDive(Heuristic):
    """In turn without the objective, and depth first with it. Each is longer than the last."""

    saved = ("dives",)
    dives = 0

    @cached_property
    def _model(self) -> tuple[Export, list[str]] | None:
        problem = self.problem
        try:
            export = Export(problem.structure, Viewpoint(problem.plain_start(), problem.box.width))
            return export, [export.text(aimless).text for aimless in (True, False)]
        except Inexpressible:
            return None

    def applies(self) -> bool:
        return (
            self.problem.domain.has_discrete
            and not self.pool.best.feasible
            and self._model is not None
        )

    def step(self) -> None:
        assert self._model
        (export, texts), kind = self._model, self.dives % 2
        prices = work.scip(export.form)
        order = Order((_STARTS * prices.start + _FIRST_WORK) * _GROWTH**self.dives)
        self.dives += 1
        parameters = scip.QUICK | (scip.DEPTH_FIRST if kind else {}) | scip.seeded(self.rng)
        seconds = self.meter.seconds_left() + 1
        task = scip.ScipTask(
            texts[kind],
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
