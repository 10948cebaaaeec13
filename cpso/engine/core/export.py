"""A program in the form and the units that SCIP and HiGHS take, and the way back."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array, triu

from cpso.analysis import propagation
from cpso.analysis.box import Box
from cpso.analysis.factorable import Form
from cpso.analysis.structure import Structure
from cpso.engine.core import work
from cpso.evaluation.scip_text import ScipText, scip_text
from cpso.model.arrays import Bounds, Floats
from cpso.model.operation import Inexpressible, Operation
from cpso.presolve.chain import Chain
from cpso.presolve.epigraph import bounded_epigraph
from cpso.presolve.scaling import scaled, unit_within
from cpso.solvers.highs_models import HighsTask, compressed
from cpso.solvers.scip import Prices

_ORDINARY_OBJECTIVE = (0.5, 1e6)  # where absolute tolerances of 1e-6 are far inside the usual gap
_LARGEST_TERM = 1e5  # scaling an objective up stops when a term gets this large
_NARROW = 1e-3  # a range that is this share of its values is lost in a relative tolerance
_DIAGONAL = 1e4  # of a quadratic program's Hessian
_DOUBT = 1e-8  # in the solver's units: it takes smaller differences for none
_CUTOFF_ROOM = 1e-6  # of the objective, so that bounds from it hold the best point well inside


class Export:
    """Raises Inexpressible if the program has no factorable form."""

    quadratic_factor = 1.0
    """What the weighted objective of a quadratic program is multiplied by once more."""

    def __init__(self, structure: Structure, box: Box, x: Floats, scale: float) -> None:
        """`x` is a typical point, and `scale` the size of the objective that matters, or 0."""
        domain = structure.program.domain
        is_far = (box.width < _NARROW * np.abs(box.lower)) & (np.abs(box.lower) > 1 / _NARROW)
        origin = np.where(is_far & (domain.integer | ~domain.discrete), np.floor(box.lower), 0.0)
        extent, size = np.maximum(origin - box.lower, box.upper - origin), np.abs(x - origin)
        one_signed = ((box.floor > 0) | (box.ceiling < 0)) & ~is_far
        sizes = np.minimum(extent, np.maximum(size, 1.0))
        sizes = np.where(one_signed & (size < 1), np.minimum(np.sqrt(size * extent), 1.0), sizes)
        self.chain = Chain(structure, [bounded_epigraph, partial(scaled, origin, sizes)])
        self.structure, self.program = self.chain.structure, self.chain.program
        if self.structure.form is None:
            raise Inexpressible("the model is too large")
        self.form: Form = self.structure.form
        largest = self.structure.term_sizes(self.chain.reduce_point(origin + sizes))[0]
        scale = max(scale, largest / _LARGEST_TERM) if scale else largest
        self.weight = float(1 / unit_within(np.array(scale), _ORDINARY_OBJECTIVE))
        """What the objective is multiplied by."""
        self.offset = float(self.weight * self.form.outputs.offset[0])

    def outward(self, objective: float) -> float:
        """An objective value as SCIP has it."""
        return self.weight * objective - self.offset

    def bound(self, theirs: float) -> float:
        return (theirs - _DOUBT + self.offset) / self.weight

    def point(self, x: Floats) -> Floats:
        """With the nonlinear part of the objective after the variables."""
        form, z = self.form, self.form.values(self.chain.reduce_point(x))
        outputs = form.outputs
        curved = (outputs.rows == 0) & (outputs.columns >= form.variables)
        return np.append(
            z[: form.variables], self.weight * outputs.values[curved] @ z[outputs.columns[curved]]
        )

    def bounds_below(self, cutoff: float) -> Bounds:
        """A box that holds every feasible point that is no worse than the cutoff."""
        room = _CUTOFF_ROOM * max(abs(cutoff), 1 / self.weight)
        found = self.structure.tightened(cutoff + room)
        return found or (self.program.domain.lower, self.program.domain.upper)

    def text(self, bounds: Bounds, aimless: bool = False) -> ScipText:
        return scip_text(self.structure, bounds, 0.0 if aimless else self.weight)

    @cached_property
    def prices(self) -> Prices:
        form = self.form
        entries = form.outputs.rows.size + sum(level.operands.rows.size for level in form.levels)
        return work.scip(entries, form.size - form.variables)

    def watched(self) -> list[int]:
        """The variables that must have bounds, since no relaxation is safe without them."""
        return [int(j) for j in np.flatnonzero(self.form.nonlinear_in(~self.structure.is_convex))]

    def has_pole(self, bounds: Bounds) -> bool:
        """Whether points at or beside a pole may matter, which SCIP leaves out.

        They do if a term of the objective falls without limit there. They also do if a discrete
        variable can sit on a pole that another operation makes finite again, as in 1/(1/n + 1).
        """
        form, outputs = self.form, self.form.outputs
        found = propagation.ranges(form, bounds, 0.0)
        poles = ~found.defined(form) & np.isinf(found.upper - found.lower)
        least = outputs.term_ranges(found.lower, found.upper)[0]
        if poles[outputs.columns[(outputs.rows == 0) & (least == -np.inf)]].any():
            return True
        infinite = form.above(poles) & self.program.domain.has_discrete
        for level in form.levels if infinite.any() else ():
            rows = level.operands.any(infinite[level.operands.columns])
            for group in level.groups:
                if any(
                    rows[span].any() and _absorbs(group.operation, k)
                    for k, span in enumerate(group.operands)
                ):
                    return True
        return False

    @cached_property
    def rows(self) -> tuple[csr_array, Bounds]:
        """The linear ones, and their limits."""
        numbers = np.flatnonzero(self.form.is_linear[1:])
        rows = self.form.outputs.select(1 + numbers)
        lower = np.where(self.program.equality[numbers], -rows.offset, -np.inf)
        return rows.matrix(self.form.variables), (lower, -rows.offset)

    @cached_property
    def objective(self) -> tuple[Floats, csr_array | None] | None:
        """Its linear coefficients and its Hessian, weighted; None if it is not quadratic."""
        form, count = self.form, self.form.variables
        terms = form.outputs.select(np.zeros(1, dtype=np.intp))
        linear = terms.columns < count
        cost = np.bincount(terms.columns[linear], terms.values[linear], count).astype(float)
        if linear.all():
            return self.weight * cost, None
        quadratics, atoms = self.structure.quadratics, terms.columns[~linear]
        if not quadratics.is_quadratic[atoms].all():
            return None
        variables, matrix = quadratics.matrix(atoms, terms.values[~linear])
        cost[variables] += 2 * (matrix @ np.append(np.zeros(variables.size), 1.0))[:-1]
        is_dense = isinstance(matrix, np.ndarray)
        upper = csr_array(np.triu(matrix[:-1, :-1]) if is_dense else triu(matrix[:-1, :-1]))
        lengths = np.zeros(count + 1, dtype=np.intp)
        lengths[variables + 1] = np.diff(upper.indptr)
        entries = 2 * self.weight * upper.data, variables[upper.indices], np.cumsum(lengths)
        return self.weight * cost, csr_array(entries, shape=(count, count))

    def highs_task(self, gap: float, seconds: float, start: Floats | None) -> HighsTask:
        assert self.objective, "only a linear or quadratic program goes to HiGHS"
        (matrix, limits), (cost, hessian), domain = self.rows, self.objective, self.program.domain
        if (
            hessian is not None
        ):  # its active-set solver has absolute tolerances, and rather wide ones
            diagonal = hessian.diagonal()
            factor = self.quadratic_factor = _DIAGONAL / np.median(diagonal[diagonal > 0])
            cost, hessian = factor * cost, factor * hessian
        return HighsTask(
            matrix.shape,
            compressed(matrix),
            limits,
            (domain.lower, domain.upper),
            cost,
            domain.integer,
            seconds,
            self.offset,
            None if hessian is None else compressed(hessian),
            None if start is None else self.chain.reduce_point(start),
            {"mip_rel_gap": gap},
        )


def _absorbs(operation: Operation, place: int) -> bool:
    """Whether the result may be finite when one operand is not."""
    operands = [np.array([-1.0, -1.0, 2.0, 2.0])] * operation.arity
    operands[place] = np.array([-np.inf, np.inf] * 2)
    return bool(np.isfinite(operation.numpy(*operands)).any())
