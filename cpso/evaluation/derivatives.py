"""Values and exact derivatives at one point at a time, by CasADi."""

from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import casadi
import numpy as np
from scipy.sparse import csr_array

from cpso.evaluation.symbolic import Symbolic, joined
from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Graph, Node
from cpso.model.pausing import Pause, never
from cpso.model.program import Program, Rows

_ca: Any = casadi
_FEW_IN_A_ROW = 30  # entries of the Hessian


class Derivatives:
    """Row 0 is the objective, as in an evaluation. Not thread-safe."""

    def __init__(
        self, program: Program, pause: Pause = never, base: Symbolic | None = None
    ) -> None:
        self.size, self.height = program.domain.size, 1 + program.row_count
        self._symbolic = symbolic = Symbolic(program, pause, base)
        self._domain, self._of_nodes = program.domain, dict[Node, Derivatives]()
        self.kind, self.x, residuals = symbolic.kind, symbolic.x, symbolic.residuals
        self.outputs = joined([symbolic.objective, residuals][: self.height])

        # The objective is differentiated apart: its full row would spoil the others' colouring.
        self._gradient = _ca.gradient(symbolic.objective, self.x)
        pause()
        self._jacobian, transposed = self.kind(0, self.size), self._gradient
        if program.rows:
            self._jacobian = _ca.jacobian(residuals, self.x)
            pause()
            transposed = _ca.horzcat(transposed, self._jacobian.T)  # so that entries come by row
        self.value_function = _ca.Function("values", [self.x], [self.outputs])
        self.values = _Buffered(self.value_function)
        self.entries = _Buffered(_ca.Function("entries", [self.x], [transposed]))
        """Of the Jacobian, at `rows` and `columns`."""
        self.columns: Ints = np.array(transposed.sparsity().row(), dtype=np.intp)
        self.starts: Ints = np.array(transposed.sparsity().colind(), dtype=np.intp)
        self.rows: Ints = np.arange(self.height).repeat(self.starts[1:] - self.starts[:-1])

    def of_residuals(self, node: Node, pause: Pause = never) -> "Derivatives":
        """Of a node over the same variables, as rows under an objective of zero."""
        if node not in self._of_nodes:
            program = Program(self._domain, Graph().constant(0.0), (Rows(node, equality=True),))
            self._of_nodes[node] = Derivatives(program, pause, self._symbolic)
        return self._of_nodes[node]

    def matrix(self, entries: Floats) -> csr_array:
        return csr_array((entries, self.columns, self.starts), shape=(self.height, self.size))

    @cached_property
    def gradient_function(self) -> Any:
        return _ca.Function("gradient", [self.x], [_ca.densify(self._gradient)])

    @cached_property
    def gradient(self) -> Callable[[Floats], Floats]:
        """The objective's."""
        return _Buffered(self.gradient_function)

    @cached_property
    def jacobian_function(self) -> Any:
        """Of the rows."""
        return _ca.Function("jacobian", [self.x], [self._jacobian])

    @cached_property
    def _lagrangian(self) -> tuple[Any, Any]:
        """A weight for each output, and the gradient of their weighted sum."""
        weights = self.kind.sym("weights", self.height)
        if self.height == 1 and self.kind is _ca.SX:
            return weights, weights * self._gradient
        return weights, _ca.gradient(_ca.dot(weights, self.outputs), self.x)

    @cached_property
    def hessian_function(self) -> Any:
        """From a point and the weights: the upper triangle of the Lagrangian's Hessian."""
        weights, gradient = self._lagrangian
        # A star colouring keeps a full row from costing a pass for each variable, but takes the
        # fourth power of the size to find if all rows are full.
        is_sparse = self.interactions[0].size <= _FEW_IN_A_ROW * self.size
        hessian = _ca.jacobian(gradient, self.x, {"symmetric": is_sparse, "allow_reverse": False})
        return _ca.Function("hessian", [self.x, weights], [_ca.triu(hessian)])

    @cached_property
    def hessian_times(self) -> Callable[[Floats], Floats]:
        """From a point, the weights and a direction, laid end to end."""
        (weights, gradient), direction = self._lagrangian, self.kind.sym("direction", self.size)
        product = _ca.densify(_ca.jtimes(gradient, self.x, direction))
        return _Buffered(
            _ca.Function("product", [_ca.vcat([self.x, weights, direction])], [product])
        )

    @cached_property
    def interactions(self) -> tuple[Ints, Ints]:
        """The pairs of variables with a second derivative in some output; each both ways."""
        first, second = _ca.jacobian_sparsity(self._lagrangian[1], self.x).get_triplet()
        return np.array(first, dtype=np.intp), np.array(second, dtype=np.intp)


_built: WeakKeyDictionary[Program, Derivatives] = WeakKeyDictionary()


def derivatives_of(program: Program, pause: Pause = never) -> Derivatives:
    """Built once for a program, and shared by the search, the checks and the report of its run."""
    if program not in _built:
        _built[program] = Derivatives(program, pause)
    return _built[program]


class _Buffered:
    """Calls a CasADi function on NumPy memory, which skips its slow argument conversion."""

    def __init__(self, function: Any) -> None:
        self._input, self._output = np.zeros(function.nnz_in(0)), np.zeros(function.nnz_out(0))
        self._buffer, self._call = function.buffer()
        self._buffer.set_arg(0, self._input.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, x: Floats) -> Floats:
        self._input[:] = x
        self._call()
        return self._output.copy()
