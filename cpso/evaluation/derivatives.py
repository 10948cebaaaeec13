"""The CasADi back end: values and exact first derivatives at one point at a time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csc_array, csr_array

from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.graph import Node
from cpso.model.operations import OPERATIONS
from cpso.model.pausing import Pause, never
from cpso.model.program import Program
from cpso.model.scope import runs

# Scalar expressions (SX) evaluate fastest. Long vectors stay vectors (MX), which builds at once.
_VECTOR_FROM = 30  # terms for each node
_ca: Any = casadi
_OPCODES = {name[3:]: code for name, code in vars(casadi).items() if name.startswith("OP_")}


class Derivatives:
    """Row 0 is the objective, as in an evaluation. Not thread-safe."""

    def __init__(self, program: Program, pause: Pause = never) -> None:
        self.size = program.domain.size
        self.kind = _ca.MX if program.terms > _VECTOR_FROM * len(program.nodes) else _ca.SX
        self.x = self.kind.sym("x", self.size)
        built: dict[Node, Any] = {}
        for count, node in enumerate(program.nodes):
            built[node] = self._build(node, [built[arg] for arg in node.args])
            if node.size > 1 or count % 1000 == 0:
                pause()
        self.objective = _ca.densify(built[program.objective])
        residuals = [built[rows.node] for rows in program.rows]
        self.residuals = _ca.densify(_ca.vcat(residuals)) if residuals else self.kind(0, 1)
        self.outputs = _ca.vcat([self.objective, self.residuals])
        self.height = 1 + program.row_count

        # Transposed, so that the nonzeros come row by row. The objective is differentiated
        # apart: its full row would spoil the colouring of the others.
        self._gradient = gradient = _ca.gradient(self.objective, self.x)
        pause()
        transposed = _ca.horzcat(gradient, _ca.jacobian(self.residuals, self.x).T)
        pause()
        self.function = _ca.Function("values", [self.x], [self.outputs])
        self._values = _Buffered(self.function)
        self._slopes = _Buffered(_ca.Function("slopes", [self.x], [transposed]))
        self.columns: Ints = np.array(transposed.sparsity().row(), dtype=np.intp)
        self.starts: Ints = np.array(transposed.sparsity().colind(), dtype=np.intp)
        self.rows: Ints = np.repeat(np.arange(self.height), np.diff(self.starts))

    def values(self, x: Floats) -> Floats:
        return self._values(x)

    def slopes(self, x: Floats) -> Floats:
        """The Jacobian's entries at `rows` and `columns`."""
        return self._slopes(x)

    @cached_property
    def gradient(self) -> Callable[[Floats], Floats]:
        """The objective's slopes alone, one for each variable."""
        return _Buffered(_ca.Function("gradient", [self.x], [_ca.densify(self._gradient)]))

    def matrix(self, entries: Floats) -> csr_array:
        return csr_array((entries, self.columns, self.starts), shape=(self.height, self.size))

    @cached_property
    def nonlinear(self) -> Mask:
        """Which outputs have a slope that varies."""
        return np.array(_ca.which_depends(self.outputs, self.x, 2, True), dtype=bool)

    @cached_property
    def interactions(self) -> tuple[Ints, Ints]:
        """The pairs of variables with a second derivative in some output; each both ways."""
        weights = self.kind.sym("weights", self.height)
        slope = _ca.gradient(_ca.dot(weights, self.outputs), self.x)
        first, second = _ca.jacobian_sparsity(slope, self.x).get_triplet()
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
            return self._reduce(node.data[0], args[0], node.data[1])
        if node.op == "linear":
            return _ca.densify(_ca.mtimes(kind(_sparse(node.data)), args[0]))
        if not isinstance(spelling := node.data.casadi, str):
            return _ca.densify(spelling(_ca, *args))
        if len(args) == 2:
            return _dense(kind.binary(_OPCODES[spelling], *args), node.size)
        return kind.unary(_OPCODES[spelling], args[0])

    def _reduce(self, op: str, terms: Any, starts: Ints) -> Any:
        counts = np.diff(starts, append=terms.numel())
        if op == "add":
            run_of_term = runs(counts)[0]
            columns = list(range(run_of_term.size + 1))
            pattern = _ca.Sparsity(counts.size, run_of_term.size, columns, run_of_term.tolist())
            return _ca.densify(_ca.mtimes(self.kind(_ca.DM(pattern, 1.0)), terms))
        opcode = _OPCODES[str(OPERATIONS[op].casadi)]
        while counts.max() > 1:  # halve every run; an odd one out meets the neutral element
            padded = _ca.vcat([terms, self.kind(1.0)])
            run, place = runs((counts + 1) // 2)
            left = (np.cumsum(counts) - counts)[run] + 2 * place
            neutral = terms.numel() if op == "mul" else left
            right = np.where(2 * place + 1 < counts[run], left + 1, neutral)
            terms = self.kind.binary(opcode, _pick(padded, left), _pick(padded, right))
            terms, counts = _ca.densify(terms), (counts + 1) // 2
        return terms


def _sparse(matrix: Any) -> Any:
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
