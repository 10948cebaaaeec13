"""The CasADi back end: a program's graph as CasADi's expressions.

A call of one of CasADi's free functions costs as much as twenty of its methods, because it first
tries to read each argument as numbers. So those that would change nothing are not made.
"""

from typing import Any, Self

import casadi
import numpy as np
from scipy.sparse import csc_array

from cpso.analysis.size import size_of
from cpso.model.arrays import Ints
from cpso.model.graph import Node, halving
from cpso.model.operations import OPERATIONS
from cpso.model.pausing import Pause, never
from cpso.model.program import Program

# Scalar expressions (SX) evaluate fastest. Long vectors stay vectors (MX), which builds at once.
_VECTOR_FROM = 30  # terms for each node
# A graph that was packed from scalars joins vectors in many places, which MX differentiates slowly.
_SCATTERED, _SCALAR_UP_TO = 5, 10_000  # joins, and operations
# A mixed-integer program has many local solves, which repay the building of scalars.
_MIXED_INTEGER_UP_TO, _QUICK_HESSIAN = 50_000, 300_000  # operations, and terms of the Hessian
_ca: Any = casadi
_OPCODES = {name[3:]: code for name, code in vars(casadi).items() if name.startswith("OP_")}


class Symbolic:
    """The objective and the residuals of a program, in the symbol `x`."""

    def __init__(self, program: Program, pause: Pause = never, base: Self | None = None) -> None:
        """What a `base` over the same variables has built is not built again."""
        outputs, nodes = program.packed
        self.kind: Any = base.kind if base else _ca.MX if _suits_vectors(program) else _ca.SX
        self.x: Any = base.x if base else self.kind.sym("x", program.domain.size)
        self._built: dict[Node, Any] = {}
        built = self._built
        built.update(base._built if base else {})
        for count, node in enumerate(node for node in nodes if node not in built):
            built[node] = self._build(node, [built[arg] for arg in node.args])
            if node.size > 1 or count % 1000 == 0:
                pause()
        objective, *rows = (built[node] for node in outputs)
        self.objective = _dense(objective)
        self.residuals = _dense(joined(rows)) if rows else self.kind(0, 1)

    def _build(self, node: Node, args: list[Any]) -> Any:
        kind = self.kind
        if node.op == "const":
            return kind(node.data.item() if node.size == 1 else _ca.DM(node.data.tolist()))
        if node.op == "var":
            return self.x[node.data.item()] if node.size == 1 else _pick(self.x, node.data)
        if node.op == "take":
            return _pick(joined(args), node.data)
        if node.op == "reduce":
            return self._reduce(node.data[0], args[0], node.run_lengths)
        if node.op == "linear":
            return _dense(_ca.mtimes(kind(_sparse(node.data)), args[0]))
        if kind is _ca.MX and node.size > 1:
            # Left to broadcast a scalar, CasADi's reverse mode loses entries of the Jacobian.
            is_narrow = [arg.size == 1 and arg.op != "const" for arg in node.args]
            args = [
                _ca.repmat(a, node.size, 1) if n else a
                for a, n in zip(args, is_narrow, strict=True)
            ]
        if not isinstance(spelling := node.data.casadi, str):
            return _dense(spelling(_ca, *args))
        if len(args) == 2:
            return _dense(kind.binary(_OPCODES[spelling], *args))
        return kind.unary(_OPCODES[spelling], args[0])

    def _reduce(self, op: str, terms: Any, lengths: Ints) -> Any:
        if op == "add" and lengths.size == 1:
            return _dense(_ca.sum1(terms))
        if op == "add":
            run_of_term = np.repeat(np.arange(lengths.size), lengths)
            columns = list(range(run_of_term.size + 1))
            pattern = _ca.Sparsity(lengths.size, run_of_term.size, columns, run_of_term.tolist())
            return _dense(_ca.mtimes(self.kind(_ca.DM(pattern, 1.0)), terms))
        opcode = _OPCODES[str(OPERATIONS[op].casadi)]
        for left, right, order in halving(lengths):
            paired = self.kind.binary(opcode, _pick(terms, left), _pick(terms, right))
            terms = _pick(_ca.vcat([terms, _dense(paired)]), order)
        return terms


def _suits_vectors(program: Program) -> bool:
    nodes = program.packed[1]
    operations = sum(node.terms for node in nodes if node.op != "take")
    if operations <= _VECTOR_FROM * len(nodes):
        return False
    if program.domain.has_discrete and operations <= _MIXED_INTEGER_UP_TO:
        return size_of(program).hessian_terms > _QUICK_HESSIAN
    is_scattered = sum(node.op == "take" and len(node.args) > 1 for node in nodes) >= _SCATTERED
    return operations > _SCALAR_UP_TO * is_scattered


def _sparse(matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > matrix.size / 2:
        return _ca.DM(matrix)
    columns = csc_array(matrix)
    columns.sum_duplicates()
    pattern = _ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return _ca.DM(pattern, _ca.DM(columns.data.tolist()))


def _pick(vector: Any, positions: Ints) -> Any:
    picked = vector[positions.item() if positions.size == 1 else positions.tolist()]
    return picked if picked.is_column() else _ca.vec(picked)


def _dense(vector: Any) -> Any:
    return vector if vector.is_dense() else _ca.densify(vector)


def joined(vectors: list[Any]) -> Any:
    """One column, from one or more."""
    return vectors[0] if len(vectors) == 1 else _ca.vcat(vectors)
