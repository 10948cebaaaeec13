"""A linear row in one continuous variable becomes a bound on it."""

from dataclasses import replace

import numpy as np

from cpso.analysis.structure import Structure
from cpso.model.arrays import Floats, Ints
from cpso.model.program import Program
from cpso.presolve.chain import Jacobian, Reduction


def singleton_rows(structure: Structure) -> Reduction | None:
    source, form = structure.program, structure.form
    if form is None or form.hides_atoms:
        return None
    domain, outputs = source.domain, form.outputs
    rows = np.flatnonzero((form.is_linear & (outputs.counts == 1))[1:])
    entries, offset = outputs.starts[1 + rows], outputs.offset[1 + rows]
    variables, slopes = outputs.columns[entries], outputs.values[entries]
    limits = -offset / slopes + 0.0
    exact = (slopes * limits + offset == 0) & ~domain.discrete[variables]
    if not exact.any():
        return None
    rows, variables, slopes, limits = (a[exact] for a in (rows, variables, slopes, limits))
    lower, upper, both = domain.lower.copy(), domain.upper.copy(), source.equality[rows]
    np.maximum.at(lower, variables[both | (slopes < 0)], limits[both | (slopes < 0)])
    np.minimum.at(upper, variables[both | (slopes > 0)], limits[both | (slopes > 0)])
    # Rows that disagree stay rows: the tolerance may still let a point through.
    fine = (lower <= upper)[variables]
    lower, upper = np.where(lower <= upper, [lower, upper], [domain.lower, domain.upper])
    kept = np.ones(source.row_count, dtype=bool)
    kept[rows[fine]] = False
    program = replace(source.keeping(kept), domain=replace(domain, lower=lower, upper=upper))
    removed = rows[fine], variables[fine], slopes[fine], limits[fine]
    return _Singletons(source, program, np.flatnonzero(kept), removed)


class _Singletons(Reduction):
    selects_rows = True

    def __init__(
        self,
        source: Program,
        program: Program,
        origin: Ints,
        removed: tuple[Ints, Ints, Floats, Floats],
    ) -> None:
        super().__init__(source, program, origin)
        self.rows, self.variables, self.slopes, self.limits = removed

    def restore_duals(self, duals: Floats, x: Floats, jacobian: Jacobian) -> Floats:
        """The reduced cost of a variable goes to the first row that holds it where it is."""
        duals = super().restore_duals(duals, x, jacobian)
        costs = np.append(1.0, duals) @ jacobian(self.source, x)
        wanted = -costs[self.variables] / self.slopes
        holds = (x[self.variables] == self.limits) & (
            self.source.equality[self.rows] | (wanted > 0)
        )
        first = np.flatnonzero(holds)[np.unique(self.variables[holds], return_index=True)[1]]
        duals[self.rows[first]] = wanted[first]
        return duals
