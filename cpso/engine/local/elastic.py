"""Where nothing is feasible: the least violating point, and the rows at odds there."""

from functools import cached_property

import numpy as np

from cpso.analysis.box import Box
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.run import Run
from cpso.engine.core.work import Meter
from cpso.engine.local.multipliers import multipliers
from cpso.engine.local.refiner import Refiner
from cpso.model.arrays import Floats, Ints
from cpso.presolve.chain import Chain
from cpso.presolve.lifting import elastic

_REACH = 1e6  # ranges
_OPPOSED = 1e-3  # the largest scaled residual at which multipliers show a conflict


def least_violating(refiner: Refiner, x: Floats, box: Box) -> Floats:
    """Near x, by a refiner of an elastic program, within the declared bounds."""
    domain, unit = refiner.chain.source.program.domain, box.unit(x)
    x = domain.snap(x)
    reach = np.where(domain.discrete, 0.0, _REACH * unit)
    bounds = np.maximum(domain.lower, x - reach), np.minimum(domain.upper, x + reach)
    return refiner.solve(x, bounds, unit, refiner.cheapest(x.size), lambda _: True).x


class ElasticRelaxation:
    """On the model as written: presolve has made some of its rows into bounds that cannot give."""

    def __init__(self, problem: SearchProblem, run: Run, meter: Meter) -> None:
        self._problem, self._run, self._meter = problem, run, meter

    @cached_property
    def _refiner(self) -> Refiner:
        return Refiner(Chain(self._run.structure, [elastic]), self._meter)

    @property
    def _is_possible(self) -> bool:
        has_rows = self._run.model.program.row_count > 0
        return (
            self._problem.traits.has_derivatives
            and has_rows
            and self._run.incumbent.violation < np.inf
        )

    def seek(self) -> None:
        if self._is_possible:
            run = self._run
            run.consider(least_violating(self._refiner, run.incumbent.x, self._problem.source_box))

    def opposing_rows(self) -> Ints:
        """Those that have multipliers at the best point."""
        if not self._is_possible:
            return np.zeros(0, dtype=np.intp)
        x, domain = self._run.incumbent.x, self._run.model.program.domain
        bounds, unit = (domain.lower, domain.upper), self._problem.source_box.unit(x)
        scaled = self._refiner.scaled(x, bounds, unit)
        found = multipliers(scaled, scaled.jacobian(scaled.origin), None, self._meter.poll)
        return self._refiner.chain.restore_rows(
            np.flatnonzero(found.values * (found.error < _OPPOSED))
        )
