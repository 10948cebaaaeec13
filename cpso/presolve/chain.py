"""Reductions, and the chain that undoes them in reverse."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.sparse import csr_array

from cpso.analysis.structure import Structure
from cpso.evaluation.derivatives import derivatives_of
from cpso.model.arrays import Floats, Ints
from cpso.model.program import Program

Jacobian = Callable[[Program, Floats], csr_array]
"""Of a program's objective and rows at a point."""


def _derived(program: Program, x: Floats) -> csr_array:
    derivatives = derivatives_of(program)
    return derivatives.matrix(derivatives.entries(x))


class Reduction:
    """A program that stands for its source. As it is here, it moves only rows."""

    selects_rows = False
    """Its objective, its variables and each of its rows are the source's own, unchanged."""

    def __init__(self, source: Program, program: Program, origin: Ints) -> None:
        self.source, self.program = source, program
        self.origin = origin
        """For each row, the source's row that it comes from, or -1."""

    def reduce_point(self, x: Floats) -> Floats:
        return x

    def restore_point(self, x: Floats) -> Floats:
        return x

    def restore_duals(self, duals: Floats, x: Floats, jacobian: Jacobian) -> Floats:
        """The multipliers of the source's rows, where `x` is the restored point."""
        known = self.origin >= 0
        return np.bincount(self.origin[known], duals[known], self.source.row_count).astype(float)


Step = Callable[[Structure], Reduction | None]
"""Gives None where it has nothing to do."""


class Chain:
    def __init__(self, source: Structure, steps: Iterable[Step]) -> None:
        self.source = self.structure = source
        self.reductions: list[Reduction] = []
        for step in steps:
            if reduction := step(self.structure):
                self.reductions.append(reduction)
                self.structure = Structure(reduction.program, source.pause)
        self.program = self.structure.program

    @property
    def origin(self) -> Ints:
        """For each row, the source's row that it comes from, or -1."""
        rows = np.arange(self.program.row_count)
        for reduction in reversed(self.reductions):
            rows = np.append(reduction.origin, -1)[rows]
        return rows

    def reduce_point(self, x: Floats) -> Floats:
        for reduction in self.reductions:
            x = reduction.reduce_point(x)
        return x

    def restore_point(self, x: Floats) -> Floats:
        for reduction in reversed(self.reductions):
            x = reduction.restore_point(x)
        return x

    def restore_rows(self, rows: Ints) -> Ints:
        origins = np.unique(self.origin[rows])
        return origins[origins >= 0]

    def restore_duals(self, duals: Floats, x: Floats, jacobian: Jacobian = _derived) -> Floats:
        """`duals` are the multipliers of the reduced program at its point `x`."""
        selections = {r.program: r for r in self.reductions if r.selects_rows}

        def selected(program: Program, x: Floats) -> csr_array:
            """Taking rows from the source's Jacobian saves differentiating another program."""
            if (selection := selections.get(program)) is None:
                return jacobian(program, x)
            return csr_array(selected(selection.source, x)[np.append(0, 1 + selection.origin)])

        for reduction in reversed(self.reductions):
            x = reduction.restore_point(x)
            duals = reduction.restore_duals(duals, x, selected)
        return duals
