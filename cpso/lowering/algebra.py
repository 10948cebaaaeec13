"""Arithmetic on values, with NumPy's broadcasting. All work is counted before it is done."""

import math
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from cpso.lowering.facts import Facts, is_whole
from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Graph, Node
from cpso.model.labels import Axes, Labels, keys_of
from cpso.model.operations import OPERATIONS
from cpso.model.scope import Scope
from cpso.model.values import Array, Cells, Value, is_constant, shape_of
from cpso.schema.errors import ExpressionError
from cpso.schema.fields import MOST_DIMENSIONS

NODE_TERMS = 12
"""A node made for a single number takes the memory of about this many terms of an array."""


class Misuse(Exception):
    """A mistake whose place the caller knows. `row` is the combination in which it shows."""

    def __init__(self, what: str, rest: str = "", row: int | None = None) -> None:
        super().__init__(what, rest, row)
        self.what, self.rest, self.row = what, rest, row

    def at(self, offset: int, scope: Scope) -> ExpressionError:
        combination = "" if self.row is None else scope.describe(self.row)
        detail = self.what + combination + self.rest
        return ExpressionError(offset, "T" + detail[1:] if detail.startswith("this") else detail)


class Ragged(Exception):
    """A shape differs between combinations. Those with equal `keys` can be lowered together."""

    def __init__(self, keys: Cells) -> None:
        super().__init__()
        self.keys = keys


def uniform(values: Cells) -> Cells:
    """The first row, which all rows must equal."""
    if len(values) > 1 and (values != values[0]).any():
        raise Ragged(values.reshape(len(values), -1))
    return np.asarray(values[0])


def first_row(flags: Cells) -> int:
    """The first combination with a true flag."""
    return int(np.argmax(flags.reshape(len(flags), -1).any(axis=1)))


class Algebra:
    def __init__(self, facts: Facts, most_terms: int) -> None:
        self.graph = Graph()
        self.facts = facts
        self.most_terms = most_terms
        self.terms = 0.0
        self.is_lenient = False
        """Whether a constant may be undefined, since a mask may yet drop it."""
        self.squares: dict[Node, Node] = {}
        """For a root that is known to be real, what it is the root of."""
        self._numbers: dict[float, Node] = {}
        self._starts: dict[Node, Ints] = {}

    def spend(self, terms: float) -> None:
        if self.terms + terms > self.most_terms:
            raise Misuse(
                f"Written out, the model passes the limit of {self.most_terms:,} terms here. "
                "Shorten the ranges and arrays, or move repeated parts to definitions."
            )
        self.terms += terms

    def make_room(self, shape: Sequence[int]) -> None:
        """For an array of this shape, its rows included."""
        if len(shape) > MOST_DIMENSIONS + 1:
            raise Misuse(f"An array has at most {MOST_DIMENSIONS} dimensions. Use fewer.")
        self.spend(math.prod(max(length, 1) for length in shape))

    def number(self, value: float) -> Node:
        node = self._numbers.get(value)
        if node is None:
            node = self._numbers[value] = self.graph.constant(value + 0.0)
        return node

    def finite(self, values: Floats) -> Floats:
        if self.is_lenient or np.isfinite(values).all():
            return values
        row = first_row(~np.isfinite(values))
        raise Misuse(
            f"This part is {'undefined' if np.isnan(values[row]).any() else 'infinite'}",
            ", whatever the variables are. Look for a root or logarithm of a negative number, "
            "a logarithm of 0, or a value past 1e308.",
            row,
        )

    def array(self, value: Value) -> Array:
        if isinstance(value, Array):
            return value
        return Array(value.data) if value.op == "const" else Array(np.arange(value.size), value)

    def numeric(self, value: Value) -> Array:
        """As an array of numbers. Labels must be numbers."""
        array = self.array(value)
        if array.words is None:
            return array
        self.spend(array.cells.size)
        try:
            return Array(array.words.as_numbers(array.cells), None, array.axes)
        except ValueError as error:
            raise Misuse(str(error)) from None

    def known(self, value: Value, role: str) -> Floats:
        """Numbers that do not depend on the variables."""
        if not is_constant(value):
            raise Misuse(f"{role} cannot depend on a variable. Use parameters.")
        return self.numeric(value).cells

    def whole(self, value: Value, role: str) -> Ints:
        values = self.known(value, role)
        if (broken := ~is_whole(values)).any():
            raise Misuse(
                f"{role} must be a whole number below 2^53, but is {values[broken][0]:g}",
                ". Use // to divide and round down.",
                first_row(broken),
            )
        return values.astype(np.intp)

    def option(self, value: Value, role: str) -> int:
        """One whole number, such as an axis."""
        if shape_of(value):
            raise Misuse(f"{role} must be one number, not an array.")
        return int(uniform(self.whole(value, role)))

    def simplest(self, array: Array) -> Value:
        """A number as a plain node, and constants as themselves."""
        if array.words is not None or (array.ndim and array.source is None):
            return array
        if not array.ndim:
            return self.node(array)
        if array.source is not None and (array.source.op == "const" or not array.cells.size):
            values = array.source.data[array.cells] if array.cells.size else array.cells * 0.0
            return Array(values, None, array.axes)
        return array

    def node(self, value: Value, shape: tuple[int, ...] | None = None) -> Node:
        """The elements in order, row after row, after broadcasting to `shape` if it is given."""
        array = self.numeric(value)
        cells = array.cells
        if shape is not None and shape != cells.shape:
            cells = np.broadcast_to(cells, shape)
        if array.source is None:
            return self.graph.constant(cells.ravel())
        return self.pick(array.source, cells.ravel())

    def shaped(self, node: Node, shape: tuple[int, ...], axes: Axes = ()) -> Value:
        """The opposite of `node`. The shape includes the rows."""
        if node.op == "const":
            cells = self.finite(np.broadcast_to(node.data, math.prod(shape)).reshape(shape))
            return node if len(shape) == 1 else Array(cells, None, axes)
        if len(shape) == 1:
            return node
        positions: Ints = np.arange(node.size)
        if node.size != math.prod(shape):
            positions = np.broadcast_to(positions, math.prod(shape))
        return Array(positions.reshape(shape), node, axes)

    def pick(self, source: Node, positions: Ints) -> Node:
        """Looks through `take`, so that an element does not depend on all that lies beside it."""
        if source.op == "const":
            return self.graph.constant(source.data[positions])
        if source.op == "var":
            return self.graph.variable(source.data[positions])
        if positions.size == source.size and (positions == np.arange(source.size)).all():
            return source
        if source.op != "take":
            return self.graph.take([source], positions)
        if source not in self._starts:
            self._starts[source] = np.cumsum([0, *(part.size for part in source.args)])
        starts, inner = self._starts[source], source.data[positions]
        owners = starts.searchsorted(inner, "right") - 1
        if (owners == owners[0]).all():
            return self.pick(source.args[owners[0]], inner - starts[owners[0]])
        used, renumbered = np.unique(owners, return_inverse=True)
        sizes = starts[used + 1] - starts[used]
        moved = inner - starts[owners] + (np.cumsum(sizes) - sizes)[renumbered]
        return self.graph.take([source.args[k] for k in used.tolist()], moved)

    def restricted(self, root: Node, positions: Ints) -> Node:
        """As `pick`, and the other elements are not even computed."""
        inside, pending = set(), [root]
        while pending:
            if (node := pending.pop()) not in inside and node.size == root.size:
                inside.add(node)
                pending += node.args if node.operation else ()
        self.spend(len(inside) * (positions.size + NODE_TERMS))
        copies: dict[Node, Node] = {}
        for node in sorted(inside, key=attrgetter("serial")):
            if node.operation:
                copies[node] = self.graph.apply(node.data, *(copies.get(a, a) for a in node.args))
            else:
                copies[node] = self.pick(node, positions)
            for part in (copies[node], *copies[node].args):
                if part.op == "const":
                    self.finite(part.data[None])
        return copies[root]

    def pooled(self, values: Sequence[Value]) -> list[Array]:
        """The same arrays with one source and as many rows each, so that cells can be mixed."""
        arrays = [self.array(value) for value in values]
        rows = max(array.rows for array in arrays)
        self.spend(rows * sum(math.prod(array.shape) for array in arrays))
        ends = np.cumsum([array.cells.size for array in arrays]).tolist()
        if any(a.source is not arrays[0].source or a.words is not arrays[0].words for a in arrays):
            if all(array.words for array in arrays):
                words = [a.words.words[k] for a in arrays if a.words for k in a.cells.flat]
                pool = Array(np.arange(ends[-1]), words=Labels("the list", words, is_set=False))
            else:
                nodes = [self.node(array) for array in arrays if array.cells.size]
                joined = self.graph.take(nodes, np.arange(ends[-1])) if nodes else self.number(0)
                pool = self.array(joined)
            arrays = [
                pool.arranged(pool.cells[end - a.cells.size : end].reshape(a.cells.shape), a.axes)
                for a, end in zip(arrays, ends, strict=True)
            ]
        return [a.arranged(np.broadcast_to(a.cells, (rows, *a.shape)), a.axes) for a in arrays]

    def aligned(self, values: Sequence[Value]) -> tuple[list[Array], tuple[int, ...], Axes]:
        """The arrays with as many dimensions each, and the shape and axes they broadcast to."""
        arrays = [self.array(value) for value in values]
        ndim = max(array.ndim for array in arrays)
        shape, axes = [1] * ndim, list[Labels | None]([None] * ndim)
        for k, array in enumerate(arrays):
            missing = ndim - array.ndim
            for axis, length in enumerate(array.shape, missing):
                if length != 1 and shape[axis] not in (1, length):
                    earlier = list(
                        np.broadcast_shapes(*(a.shape for a in values[:k] if isinstance(a, Array)))
                    )
                    raise Misuse(
                        f"The shapes {earlier} and {list(array.shape)} disagree. From the last, "
                        "lengths must be equal or 1: slice one, or add an axis with [:, None]."
                    )
                if length != 1 and shape[axis] == 1:
                    shape[axis], axes[axis] = length, None
                if length == shape[axis]:
                    array = self.ordered_like(array, axis - missing, axes[axis])
                    axes[axis] = keys_of(axes[axis]) or array.axes[axis - missing] or axes[axis]
            cells = array.cells.reshape(array.rows, *(1,) * missing, *array.shape)
            arrays[k] = array.arranged(cells)
        return arrays, (max(array.rows for array in arrays), *shape), tuple(axes)

    def ordered_like(self, array: Array, axis: int, wanted: Labels | None) -> Array:
        """Two labelled dimensions of one length meet label by label, whatever their order."""
        own, wanted = keys_of(array.axes[axis]), keys_of(wanted)
        if own is None or wanted is None or own is wanted:
            return array
        self.spend(array.cells.size)
        order = own.find(wanted, np.arange(len(wanted.words)))
        if (order < 0).any():
            raise Misuse(
                f"This pairs '{wanted.name}' with '{own.name}', which have different labels. "
                "Turn one array with .T or [:, None], or write it out with 'for'."
            )
        axes = (*array.axes[:axis], wanted, *array.axes[axis + 1 :])
        return array.arranged(array.cells.take(order, axis + 1), axes)

    def apply(self, op: str, *values: Value) -> Value:
        """An entry of the table of operations, element by element."""
        size = 1
        for value in values:
            if not isinstance(value, Node):
                return self._broadcast(op, values)
            if value.size > size:
                size = value.size
        self.spend(size)
        node = self.graph.apply(op, *values)  # type: ignore[arg-type]
        if node.op == "const" and not (size == 1 and math.isfinite(node.data[0])):
            self.finite(node.data)
        return node

    def _broadcast(self, op: str, values: Sequence[Value]) -> Value:
        arrays, shape, axes = self.aligned([self.numeric(value) for value in values])
        self.make_room(shape)
        if not math.prod(shape):
            return Array(np.zeros(shape), None, axes)
        if all(array.source is None for array in arrays):
            with np.errstate(all="ignore"):
                cells = OPERATIONS[op].numpy(*(array.cells for array in arrays))
            return self.simplest(Array(self.finite(cells), None, axes))
        self.spend(math.prod(shape) * sum(1 < a.cells.size < math.prod(shape) for a in arrays))
        nodes = [self.node(array, shape if array.cells.size > 1 else None) for array in arrays]
        return self.shaped(self.graph.apply(op, *nodes), shape, axes)

    def by_rows(self, parts: Sequence[tuple[Ints, Value]]) -> Value:
        """One value, from its values in these groups of combinations."""
        arrays, shape, axes = self.aligned([value for _, value in parts])
        size = sum(rows.size for rows, _ in parts)
        if len(shape) > 1:
            self.make_room((size, *shape[1:]))
        flat = self.pooled([array.arranged(array.cells.reshape(1, -1)) for array in arrays])
        if len(shape) == 1:
            self.terms -= sum(array.cells.size for array in arrays)  # each was counted when made
        cells = np.empty((size, *shape[1:]), dtype=flat[0].cells.dtype)
        for (rows, _), array, pooled in zip(parts, arrays, flat, strict=True):
            cells[rows] = pooled.cells.reshape(array.cells.shape)
        return self.simplest(flat[0].arranged(cells, axes))
