"""The kind of problem at hand, which decides the methods that suit it."""

from functools import cached_property

import numpy as np

from cpso.analysis.squares import residuals_of
from cpso.analysis.structure import Structure
from cpso.model.graph import Node

_LARGE = 100  # variables
_MANY_ATOMS, _DEEP = 500, 20
_EQUALITIES_FOR_EACH_CHOICE = 0.5
_MOST_FITTED, _POINTS_FOR_EACH = 200, 1.5  # variables
_LARGEST_JACOBIAN = 5_000_000  # entries; past this the search goes without derivatives
_JUMPS_FOR_EACH_VARIABLE = 100  # with more, the pieces are too small for a derivative to guide


class Traits:
    """Questions about a program's size and shape. Their answers never change during a search."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._program = structure, structure.program
        domain, program = structure.program.domain, structure.program
        self.is_large = domain.size > _LARGE
        self.is_combinatorial = domain.has_discrete or any(n.op != "abs" for n in program.corners)
        """It has discrete variables, or choices between pieces."""
        self.free_continuous = int(np.sum((domain.lower < domain.upper) & ~domain.discrete))
        rugged = program.jump_count > _JUMPS_FOR_EACH_VARIABLE * max(domain.size, 10)
        self.has_derivatives = structure.size.jacobian_entries <= _LARGEST_JACOBIAN and not rugged

    @cached_property
    def is_intricate(self) -> bool:
        """Large, or with so many or so deeply nested atoms that a proof is unlikely to be quick."""
        form = self._structure.form
        return self.is_large or form is None or form.size > _MANY_ATOMS or len(form.levels) > _DEEP

    @cached_property
    def is_mostly_nonconvex(self) -> bool:
        """Large and mixed-integer, with more of its difficulty in nonconvex constraints than in its
        choices, as a power network has. Linear relaxations then say little, and local ones much."""
        choices = int(self._program.domain.discrete.sum())
        if not (self.is_large and choices and self.has_derivatives):
            return False
        nonlinear = ~self._structure.is_linear[1:] & self._program.equality
        return bool(nonlinear.sum() >= _EQUALITIES_FOR_EACH_CHOICE * choices)

    @cached_property
    def residuals(self) -> Node | None:
        """If the objective is a sum of their squares, and few enough for a dense Jacobian."""
        count = self._program.domain.size
        if count > _MOST_FITTED or not self.has_derivatives:
            return None
        residuals = residuals_of(self._program.packed[0][0])
        return residuals if residuals and residuals.size * count <= _LARGEST_JACOBIAN else None

    @property
    def is_a_fit(self) -> bool:
        """A sum of squares with many more terms than variables."""
        least = _POINTS_FOR_EACH * self._program.domain.size
        return self.residuals is not None and self.residuals.size >= least
