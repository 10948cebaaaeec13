"""The problem's own formulas, as functions of the search's coordinates and of the outputs."""

from functools import cached_property
from typing import Any

import numpy as np

from cpso.analysis.structure import Structure
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats, Mask
from cpso.model.model import Model
from cpso.trials.space import Space
from cpso.trials.views import uses_outputs

_DENSE_UP_TO = 20_000  # cells of the Jacobian


class Formulas:
    """Applies the objective and the constraints, exactly, to estimates of the outputs."""

    def __init__(self, model: Model, space: Space) -> None:
        self._model, self._space = model, space
        self.equality = model.program.equality
        self.tolerance = model.problem.settings.tolerance

    @cached_property
    def known(self) -> Mask:
        """For each row: whether it uses no output."""
        return ~uses_outputs(self._model)[1:]

    @cached_property
    def are_linear(self) -> bool:
        """In the outputs and the variables, as when they only name the outputs."""
        return bool(Structure(self._model.program).is_linear.all())

    @property
    def is_plain(self) -> bool:
        """There are no constraints, and the objective is linear."""
        return not self.equality.size and self.are_linear

    @cached_property
    def output_coefficients(self) -> Any:
        """Of linear formulas: a row for each, and a column for each output."""
        derivatives = self._derivatives
        matrix = derivatives.matrix(derivatives.entries(np.zeros(derivatives.size)))
        matrix = matrix[:, self._space.domain.size :]
        return matrix.toarray() if derivatives.height * derivatives.size <= _DENSE_UP_TO else matrix

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(self._model.program)

    def values(self, u: Floats, outputs: Floats) -> Floats:
        """The objective, and then each residual."""
        return self._derivatives.values(np.concatenate([self._space.relaxed_point(u), outputs]))

    def slopes(self, u: Floats, outputs: Floats, moves: Floats, output_slopes: Floats) -> Floats:
        """The Jacobian of `values` with respect to any variables.

        `moves` and `output_slopes` are the Jacobians of `u` and of `outputs` with respect to them.
        """
        space, derivatives = self._space, self._derivatives
        entries = derivatives.entries(np.concatenate([space.relaxed_point(u), outputs]))
        entries[~np.isfinite(entries)] = 0.0
        inner = np.zeros((derivatives.size, moves.shape[1]))
        inner[space.free] = space.width[:, None] * moves
        inner[space.domain.size :] = output_slopes
        if derivatives.height * derivatives.size > _DENSE_UP_TO:
            return np.asarray(derivatives.matrix(entries) @ inner)
        outer = np.zeros((derivatives.height, derivatives.size))
        outer[derivatives.rows, derivatives.columns] = entries
        return outer @ inner

    def excess(self, values: Floats) -> Floats:
        return self._model.program.excess(values)
