"""A sum of squares of linear residuals is minimised by one orthogonal factorisation."""

from functools import cached_property

import numpy as np

from cpso.analysis.affine import Affine
from cpso.analysis.structure import Structure
from cpso.bounds.least_squares import linear_fit
from cpso.engine.core import work
from cpso.engine.core.findings import Certificate
from cpso.engine.proof import obstacles
from cpso.engine.provers.base import Prover
from cpso.model.arrays import Ints, Mask
from cpso.model.graph import Graph
from cpso.model.program import Program, Rows
from cpso.tolerances import ROUNDING


class LinearLeastSquares(Prover):
    """It leaves the constraints out, so its point is the optimum if it meets them."""

    @cached_property
    def _residuals(self) -> Affine | None:
        problem, node = self.problem, self.problem.traits.residuals
        if node is None or problem.domain.has_discrete:
            return None
        # One term that is not a square may be a root or a logarithm of the whole sum.
        if self._is_quadratic.size > 1 and not self._is_quadratic.all():
            return None
        program = Program(problem.domain, Graph().constant(0.0), (Rows(node, equality=True),))
        own = Structure(program, self.meter.poll).form
        if own is None or own.size > own.variables or not np.isfinite(own.outputs.offset).all():
            return None
        return own.outputs.select(1 + np.arange(node.size))

    @cached_property
    def _is_quadratic(self) -> Mask:
        """For each term of the objective."""
        structure = self.problem.structure
        if (form := structure.form) is None:
            return np.zeros(1, dtype=bool)
        terms: Ints = form.outputs.columns[form.outputs.rows == 0]
        return structure.quadratics.is_quadratic[terms]

    def applies(self) -> bool:
        return not self.ended and self._residuals is not None

    opens = applies

    def step(self) -> Certificate | None:
        problem, residuals, domain = self.problem, self._residuals, self.problem.domain
        assert residuals
        self.ended, matrix = True, residuals.matrix(domain.size).toarray()
        self.meter.spend(work.gauss_newton_iteration(*matrix.shape, problem.batches.per_point))
        if not np.isfinite(matrix).all():
            return None
        fit = linear_fit(matrix, -residuals.offset, (domain.lower, domain.upper))
        self.local.record(found := self.pool.offer(fit.x), independent=True)
        self.obstacle = obstacles.TOO_FINE if found.is_exact and fit.is_free else None
        form = problem.structure.form
        if form is None or not self._is_quadratic.all():
            return None
        constant = form.outputs.offset.item(0)
        return Certificate(fit.bound + constant - ROUNDING * abs(constant), "convexity")
