"""A program as SCIP or HiGHS is given it, and what their bound on it is worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, triu

from cpso.analysis.quadratics import Quadratics
from cpso.analysis.structure import Structure
from cpso.analysis.ties import has_exact_ties
from cpso.bounds.span import Span, span_of
from cpso.evaluation.scip_text import ScipText, scip_text
from cpso.model.arrays import Floats
from cpso.model.operation import Inexpressible
from cpso.presolve.chain import Chain
from cpso.presolve.epigraph import bounded_epigraph
from cpso.presolve.scaling import NONE_ORDINARY, ORDINARY, Window, scaled
from cpso.solvers.highs_models import HighsTask, compressed
from cpso.tolerances import NARROW_SPAN, SOLVER_ZERO, WIDE_SPAN

_DIAGONAL = 1e4  # of a quadratic program's Hessian, as HiGHS's active set has wide tolerances
_CUTOFF_ROOM = 0.01  # of the allowed gap, so that bounds from the cutoff hold the best point inside


@dataclass(frozen=True)
class Viewpoint:
    """What is known of a program when it is exported, which decides the scaling."""

    x: Floats
    """The best point, or else a typical one."""
    guess: Floats
    """Each variable's size, for those that have no bounds."""
    cutoff: float = np.inf
    """Points that are worse may be left out."""
    allowed: float = 0.0
    """The gap that a proof may leave, or 0 if that is not known yet."""


class Export:
    """One scaling of a program. Raises Inexpressible if it is too large to analyse."""

    def __init__(self, structure: Structure, view: Viewpoint, window: Window = ORDINARY) -> None:
        self._chain = chain = Chain(structure, [bounded_epigraph])
        if chain.structure.form is None:
            raise Inexpressible("the model is too large")
        self.view, x = view, chain.reduce_point(view.x)
        guess = np.append(view.guess, np.ones(x.size - view.x.size))
        cutoff = view.cutoff + _CUTOFF_ROOM * view.allowed
        self.model = scaled(chain.structure, x, guess, cutoff, view.allowed, window)
        self.form = self.model.form
        self._texts: dict[bool, ScipText] = {}

    @cached_property
    def span(self) -> Span:
        structure, outputs = self._chain.structure, self.form.outputs
        is_open = not np.isfinite(self.model.ranges[1] - self.model.ranges[0]).all()
        harmless = structure.quadratics.is_quadratic & is_open
        if harmless.any():
            is_convex = structure.is_convex & (structure.curvature[2] == 0)
            harmless[outputs.columns[~is_convex[outputs.rows]]] = False
            for level in self.form.levels:
                harmless[level.operands.columns] = False
        return span_of(self.model, harmless)

    def outward(self, objective: float) -> float:
        """An objective value as the solver has it."""
        return self.model.weight * (objective - self.model.offset)

    def bound(self, theirs: float) -> float:
        """The solver's bound in the program's units, weakened by the solver's tolerances."""
        model = self.model
        if np.isfinite(theirs):
            theirs -= model.doubt + SOLVER_ZERO * abs(theirs)
        return min(model.offset + theirs / model.weight, self.view.cutoff)

    def reduce_point(self, x: Floats) -> Floats:
        return (self._chain.reduce_point(x) - self.model.origin) / self.model.unit

    def restore_point(self, y: Floats) -> Floats:
        return self._chain.restore_point(self.model.origin + self.model.unit * y)

    def scip_point(self, x: Floats) -> Floats:
        """With the nonlinear part of the objective after the variables."""
        form, y, outputs = self.form, self.reduce_point(x), self.form.outputs
        curved = (outputs.rows == 0) & (outputs.columns >= form.variables)
        return np.append(y, outputs.values[curved] @ form.values(y)[outputs.columns[curved]])

    def text(self, aimless: bool = False) -> ScipText:
        model, source = self.model, self._chain.source
        if aimless not in self._texts:
            exact_ties = has_exact_ties(source.program)
            self._texts[aimless] = scip_text(
                self.form, model.domain, model.limits, source.pause, aimless, exact_ties
            )
        return self._texts[aimless]

    @cached_property
    def objective(self) -> tuple[Floats, csr_array | None] | None:
        """Its linear coefficients and its Hessian; None if it is not quadratic."""
        form, count = self.form, self.form.variables
        terms = form.outputs.select(np.zeros(1, dtype=np.intp))
        linear = terms.columns < count
        cost = np.bincount(terms.columns[linear], terms.values[linear], count).astype(float)
        if linear.all():
            return cost, None
        quadratics, atoms = Quadratics(form), terms.columns[~linear]
        if not quadratics.is_quadratic[atoms].all():
            return None
        variables, matrix = quadratics.matrix(atoms, terms.values[~linear])
        cost[variables] += 2 * (matrix @ np.append(np.zeros(variables.size), 1.0))[:-1]
        is_dense = isinstance(matrix, np.ndarray)
        upper = csr_array(np.triu(matrix[:-1, :-1]) if is_dense else triu(matrix[:-1, :-1]))
        lengths = np.zeros(count + 1, dtype=np.intp)
        lengths[variables + 1] = np.diff(upper.indptr)
        entries = 2 * upper.data, variables[upper.indices], np.cumsum(lengths)
        return cost, csr_array(entries, shape=(count, count))

    @cached_property
    def _quadratic_factor(self) -> float:
        assert self.objective
        diagonal = np.zeros(0) if self.objective[1] is None else self.objective[1].diagonal()
        return float(_DIAGONAL / np.median(diagonal[diagonal > 0])) if diagonal.any() else 1.0

    def highs_task(self, gap: float, seconds: float, start: Floats | None) -> HighsTask:
        assert self.objective, "only a linear or quadratic program goes to HiGHS"
        model, (cost, hessian), factor = self.model, self.objective, self._quadratic_factor
        matrix = self.form.outputs.select(np.arange(1, self.form.outputs.size)).matrix(cost.size)
        return HighsTask(
            matrix.shape,
            compressed(matrix),
            model.limits,
            (model.domain.lower, model.domain.upper),
            factor * cost,
            model.domain.integer,
            seconds,
            model.weight * model.offset,
            None if hessian is None else compressed(factor * hessian),
            None if start is None else self.reduce_point(start),
            {"mip_rel_gap": gap},
        )

    def restore_duals(self, duals: Floats) -> Floats:
        """Of a quadratic program that was not lifted."""
        return duals / (self.model.row_unit * self.model.weight * self._quadratic_factor)


class Opinions:
    """The solves that a solver's bound needs before it counts.

    One is enough if the scaled model's numbers are within a narrow span. Within a wide span, two
    solves under different scalings must agree. Beyond that, no solve counts.
    """

    def __init__(self, structure: Structure, view: Viewpoint) -> None:
        self._exports = [Export(structure, view)]
        if self.export.span.factor > NARROW_SPAN:
            self._exports.append(Export(structure, view, NONE_ORDINARY))
            first, second = (export.span.factor for export in self._exports)
            if second <= NARROW_SPAN:
                del self._exports[0]
            elif max(first, second) > WIDE_SPAN:
                del self._exports[1 if first <= second * NARROW_SPAN**0.5 else 0]
        self.span = max(export.span for export in self._exports)
        self.can_prove = len(self._exports) > 1 or self.span.factor <= NARROW_SPAN
        self.is_second, self._earlier = False, np.inf

    @property
    def export(self) -> Export:
        """The one that is being solved."""
        return self._exports[0]

    @property
    def is_last(self) -> bool:
        return len(self._exports) == 1

    def bound(self, found: float) -> float:
        """What may be claimed, given the present solve's bound in the program's units."""
        return min(found, self._earlier) if self.can_prove and self.is_last else -np.inf

    def conclude(self, found: float) -> None:
        """Ends a solve that is not the last."""
        self.is_second, self._earlier = True, found
        del self._exports[0]
