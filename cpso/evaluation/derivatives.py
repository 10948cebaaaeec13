"""The CasADi back end: values and exact first derivatives at one point at a time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csc_array, csr_array

from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Node, halving
from cpso.model.operations import OPERATIONS
from cpso.model.pausing import Pause, never
from cpso.model.program import Program

# Scalar expressions (SX) evaluate fastest. Long vectors stay vectors (MX), which builds at once.
_VECTOR_FROM = 30  # terms for each node
_SCALAR_UP_TO = 10_000  # operations
_FEW_IN_A_ROW = 30
_ca: Any = casadi
_OPCODES = {name[3:]: code for name, code in vars(casadi).items() if name.startswith("OP_")}


class Derivatives:
    """Row 0 is the objective, as in an evaluation. Not thread-safe."""

    def __init__(self, program: Program, pause: Pause = never) -> None:
        outputs, nodes = program.packed
        self.size, self.height = program.domain.size, 1 + program.row_count
        self.kind = _ca.MX if _suits_vectors(nodes) else _ca.SX
        self.x = self.kind.sym("x", self.size)
        built: dict[Node, Any] = {}
        for count, node in enumerate(nodes):
            built[node] = self._build(node, [built[arg] for arg in node.args])
            if node.size > 1 or count % 1000 == 0:
                pause()
        objective, *rows = (built[node] for node in outputs)
        residuals = _ca.densify(_ca.vcat(rows)) if rows else self.kind(0, 1)
        self.outputs = _ca.vcat([_ca.densify(objective), residuals])

        # The objective is differentiated apart: its full row would spoil the others' colouring.
        self._gradient = _ca.gradient(_ca.densify(objective), self.x)
        pause()
        self._jacobian = _ca.jacobian(residuals, self.x)
        pause()
        transposed = _ca.horzcat(self._gradient, self._jacobian.T)  # so that entries come by row
        self.value_function = _ca.Function("values", [self.x], [self.outputs])
        self.values = _Buffered(self.value_function)
        self.entries = _Buffered(_ca.Function("entries", [self.x], [transposed]))
        """Of the Jacobian, at `rows` and `columns`."""
        self.columns: Ints = np.array(transposed.sparsity().row(), dtype=np.intp)
        self.starts: Ints = np.array(transposed.sparsity().colind(), dtype=np.intp)
        self.rows: Ints = np.repeat(np.arange(self.height), np.diff(self.starts))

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

    def _build(self, node: Node, args: list[Any]) -> Any:
        kind = self.kind
        if node.op == "const":
            return kind(node.data.item() if node.size == 1 else _ca.DM(node.data.tolist()))
        if node.op == "var":
            return self.x[node.data.item()] if node.size == 1 else _pick(self.x, node.data)
        if node.op == "take":
            return _pick(_ca.vcat(args), node.data)
        if node.op == "reduce":
            return self._reduce(node.data[0], args[0], node.run_lengths)
        if node.op == "linear":
            return _ca.densify(_ca.mtimes(kind(_sparse(node.data)), args[0]))
        if kind is _ca.MX and node.size > 1:
            # Left to broadcast a scalar, CasADi's reverse mode loses entries of the Jacobian.
            is_narrow = [arg.size == 1 and arg.op != "const" for arg in node.args]
            args = [
                _ca.repmat(a, node.size, 1) if n else a
                for a, n in zip(args, is_narrow, strict=True)
            ]
        if not isinstance(spelling := node.data.casadi, str):
            return _ca.densify(spelling(_ca, *args))
        if len(args) == 2:
            return _dense(kind.binary(_OPCODES[spelling], *args), node.size)
        return kind.unary(_OPCODES[spelling], args[0])

    def _reduce(self, op: str, terms: Any, lengths: Ints) -> Any:
        if op == "add":
            run_of_term = np.repeat(np.arange(lengths.size), lengths)
            columns = list(range(run_of_term.size + 1))
            pattern = _ca.Sparsity(lengths.size, run_of_term.size, columns, run_of_term.tolist())
            return _ca.densify(_ca.mtimes(self.kind(_ca.DM(pattern, 1.0)), terms))
        opcode = _OPCODES[str(OPERATIONS[op].casadi)]
        for left, right, order in halving(lengths):
            paired = self.kind.binary(opcode, _pick(terms, left), _pick(terms, right))
            terms = _pick(_ca.vcat([terms, _ca.densify(paired)]), order)
        return terms


def _suits_vectors(nodes: list[Node]) -> bool:
    operations = sum(node.terms for node in nodes if node.op != "take")
    return operations > max(_VECTOR_FROM * len(nodes), _SCALAR_UP_TO)


def _sparse(matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > matrix.size / 2:
        return _ca.DM(matrix)
    columns = csc_array(matrix)
    columns.sum_duplicates()
    pattern = _ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return _ca.DM(pattern, _ca.DM(columns.data.tolist()))


def _pick(vector: Any, positions: Ints) -> Any:
    return _ca.vec(vector[positions.tolist()])


def _dense(vector: Any, size: int) -> Any:
    return vector if size == 1 else _ca.densify(vector)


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
