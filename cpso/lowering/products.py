"""Matrix products. One with a constant matrix stays a single node."""

import math
from functools import reduce

import numpy as np

from cpso.lowering import shapes
from cpso.lowering.algebra import Algebra, Misuse
from cpso.lowering.reductions import total
from cpso.model.graph import Node
from cpso.model.values import Array, Value, shape_of

_FLOPS_FOR_A_TERM = 1000  # a product of constants takes no memory for each, and BLAS is quick


def matmul(al: Algebra, a: Value, b: Value) -> Value:
    left, right = al.numeric(a), al.numeric(b)
    if not left.ndim or not right.ndim:
        raise Misuse("A matrix product needs an array on each side. Multiply a number with *.")
    inner = max(right.ndim - 2, 0)
    if left.shape[-1] != right.shape[inner]:
        raise Misuse(
            f"The shapes {list(left.shape)} and {list(right.shape)} disagree in a matrix product: "
            f"{left.shape[-1]} columns meet {right.shape[inner]} rows. Swap them, or use .T."
        )
    if left.source is None:  # a constant is the cheaper one to reorder
        left = al.ordered_like(left, left.ndim - 1, right.axes[inner])
    else:
        right = al.ordered_like(right, inner, left.axes[-1])

    # Lay both out so that they broadcast to the result's shape, and then the summed dimension.
    first, second = left, right
    if right.ndim > 1:
        axes = (*right.axes[:-2], right.axes[-1], right.axes[-2])
        second = right.arranged(right.cells.swapaxes(-1, -2), axes)
        if left.ndim > 1:
            first, second = shapes.with_axis(left, left.ndim - 1), shapes.with_axis(second, inner)
    (first, second), shape, axes = al.aligned([first, second])
    is_dot = math.prod(shape[:-1]) == 1
    if is_dot or not math.prod(shape) or (first.source and second.source):
        terms = al.array(al.apply("mul", first, second))
        return total(al, terms.arranged(terms.cells, axes), al.number(-1))
    if first.source is None and second.source is None:
        al.spend(math.prod(shape[:-1]) + math.prod(shape) / _FLOPS_FOR_A_TERM)
        with np.errstate(all="ignore"):
            cells = np.einsum("...k,...k->...", first.cells, second.cells, optimize=True)
        return al.simplest(Array(al.finite(cells), None, axes[:-1]))
    al.make_room(shape)
    matrix, operand = (first, second) if first.source is None else (second, first)
    return al.shaped(_linear(al, matrix, operand, shape), shape[:-1], axes[:-1])


def _linear(al: Algebra, matrix: Array, operand: Array, shape: tuple[int, ...]) -> Node:
    node, entries = al.node(operand), np.broadcast_to(al.finite(matrix.cells), shape)
    if node.size == shape[-1]:
        return al.graph.linear(np.ascontiguousarray(entries.reshape(-1, node.size)), node)
    from scipy.sparse import csr_array  # loaded late: checking a request seldom needs it

    columns = np.broadcast_to(np.arange(node.size).reshape(operand.cells.shape), shape)
    starts = np.arange(0, entries.size + 1, shape[-1])
    blocks = csr_array((entries.flatten(), columns.flatten(), starts), (starts.size - 1, node.size))
    blocks.eliminate_zeros()
    return al.graph.linear(blocks, node)


def dot(al: Algebra, a: Value, b: Value) -> Value:
    if not shape_of(a) or not shape_of(b):
        return al.apply("mul", a, b)
    if len(shape_of(a)) > 1 and len(shape_of(b)) > 2:
        raise Misuse("dot takes vectors and matrices. For stacks of matrices, use @.")
    return matmul(al, a, b)


def inner(al: Algebra, a: Value, b: Value) -> Value:
    if len(shape_of(b)) > 2:
        raise Misuse("inner takes vectors and matrices. For stacks of matrices, use @.")
    return dot(al, a, shapes.transpose(al, b))


def outer(op: str, al: Algebra, a: Value, b: Value) -> Value:
    return al.apply(op, shapes.with_axis(shapes.ravel(al, a), 1), shapes.ravel(al, b))


def quad_form(al: Algebra, x: Value, matrix: Value) -> Value:
    return matmul(al, x, matmul(al, matrix, x))


def sumproduct(al: Algebra, first: Value, *others: Value) -> Value:
    return total(al, reduce(lambda a, b: al.apply("mul", a, b), others, first))


def trace(al: Algebra, a: Value) -> Value:
    if len(shape_of(a)) != 2:
        raise Misuse("trace takes a matrix.")
    return total(al, shapes.diag(al, a))
