"""A model as bytes, so that another process need not read its formulas again.

The bytes are a line of JSON that names the format and the release, a line of JSON with the model,
and the memory of its arrays. Only the classes listed here are ever built from them. They are a
short cut, and the problem document remains the record: with another header, that is read instead.
"""

import json
from dataclasses import fields
from functools import cache
from importlib.metadata import version
from time import monotonic
from typing import Any

import numpy as np

from cpso.model.domain import Domain
from cpso.model.garbage import without_collections
from cpso.model.graph import Node, next_serial, ordered
from cpso.model.labels import Count, Labels
from cpso.model.model import Family, Fit, Goal, Model
from cpso.model.operation import Operation
from cpso.model.operations import OPERATIONS
from cpso.model.piecewise import piecewise_linear
from cpso.model.program import Program, Rows
from cpso.model.steps import Steps
from cpso.model.values import Array
from cpso.model.variables import Block, Variables
from cpso.schema.errors import Fault
from cpso.schema.problem import Problem

FORMAT = 1

_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Array, Block, Domain, Family, Fit, Goal, Program, Rows, Steps, Variables)
}
_FIELDS = {name: [field.name for field in fields(kind)] for name, kind in _CLASSES.items()}
_PARTS = [f.name for f in fields(Model) if f.name not in ("problem", "seconds_to_read")]
_SEQUENCES = {"tuple": tuple, "list": list, "frozenset": frozenset}
_PLAIN = (str, int, float, type(None))
_ALIGNMENT = 16  # bytes; NumPy is slower on arrays that start elsewhere


class _TooLarge(Exception):
    """The arrays alone pass the limit."""


@cache
def _header() -> bytes:
    """Other fields or operations make another format, even under the same version number."""
    return json.dumps([FORMAT, version("cpso"), _FIELDS, _PARTS, list(OPERATIONS)]).encode() + b"\n"


@without_collections()
def to_bytes(model: Model, most: int) -> bytes | None:
    """Of a model without outputs. None if that takes more than `most` bytes."""
    began, writer = monotonic(), _Writer(most)
    try:
        parts = [writer.value(getattr(model, name)) for name in _PARTS]
        nodes = writer.nodes()
    except _TooLarge:
        return None
    seconds = model.seconds_to_read + monotonic() - began
    text = json.dumps([seconds, writer.shared, nodes, parts], separators=(",", ":"))
    data = b"".join([_header(), text.encode(), b"\n", writer.memory])
    return data if len(data) <= most else None


def is_readable(data: bytes) -> bool:
    return data.startswith(_header())


@without_collections()
def from_bytes(data: bytes, problem: Problem, began: float) -> Model:
    """The model of `problem`. Its time to read is the writer's, and ours since `began`."""
    _, text, memory = data.split(b"\n", 2)
    seconds, shared, nodes, parts = json.loads(text)
    reader = _Reader(memory, shared, nodes)
    named = dict(zip(_PARTS, map(reader.value, parts), strict=True))
    return Model(problem, **named, seconds_to_read=seconds + monotonic() - began)


class _Writer:
    """Turns values into JSON. All but numbers, text and None become lists that start with a tag."""

    def __init__(self, most: int) -> None:
        self.memory, self._most = bytearray(), most
        self.shared: list[Any] = []
        """Labels and interpolation tables, which are told apart by identity."""
        self._places: dict[Labels | Operation, int] = {}
        self._roots: set[Node] = set()

    def value(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        kind = type(value).__name__
        if kind == "Node":
            self._roots.add(value)
            return ["node", value.serial]
        if kind in _CLASSES:
            return [kind, *[self.value(getattr(value, name)) for name in _FIELDS[kind]]]
        if kind in _SEQUENCES:
            return [kind, *map(self.value, value)]
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, dict):
            return ["dict", {key: self.value(entry) for key, entry in value.items()}]
        if isinstance(value, Labels | Operation):
            return self._shared(value)
        if isinstance(value, Fault):
            return ["fault", value.model_dump(mode="json")]
        return ["matrix", value.shape, *map(self._array, (value.data, value.indices, value.indptr))]

    def _array(self, array: Any) -> list[Any]:
        """A matrix keeps its order, which decides how its products are rounded."""
        start, order = len(self.memory), "F" if array.flags.fnc else "C"
        if start + array.nbytes > self._most:
            raise _TooLarge
        self.memory += array.tobytes(order) + bytes(-array.nbytes % _ALIGNMENT)
        return ["array", array.shape, array.dtype.str, start, order]

    def _shared(self, value: Labels | Operation) -> list[Any]:
        if value not in self._places:
            self._places[value] = len(self.shared)
            if isinstance(value, Count):
                self.shared.append(["count", value.name, len(value.words)])
            elif isinstance(value, Labels):
                self.shared.append(["labels", value.name, list(value.words), value.is_set])
            else:
                self.shared.append(["table", self.value(value.table)])
        return ["shared", self._places[value]]

    def nodes(self) -> list[Any]:
        """All that the values written so far need, in the order in which they were made."""
        return [
            [node.serial, node.op, node.size, self._data(node), *[a.serial for a in node.args]]
            for node in ordered(self._roots)
        ]

    def _data(self, node: Node) -> Any:
        if node.data is OPERATIONS.get(node.op):
            return None
        return node.data.item() if node.size == 1 and not node.args else self.value(node.data)


class _Reader:
    """Undoes what `_Writer` did."""

    def __init__(self, memory: bytes, shared: list[Any], nodes: list[Any]) -> None:
        self._memory = bytearray(memory)
        self._shared = list(map(self.value, shared))
        self._nodes: dict[int, Node] = {}
        for serial, op, size, data, *args in nodes:
            if data is None:
                data = OPERATIONS[op]
            else:
                data = self.value(data) if isinstance(data, list) else np.array([data])
            operands = tuple([self._nodes[arg] for arg in args])
            self._nodes[serial] = Node(op, operands, size, data, next_serial())

    def value(self, written: Any) -> Any:
        if not isinstance(written, list):
            return written
        kind, *rest = written
        if kind == "node":
            return self._nodes[rest[0]]
        if kind in _CLASSES:
            return _CLASSES[kind](*map(self.value, rest))
        if kind in _SEQUENCES:
            return _SEQUENCES[kind](map(self.value, rest))
        match written:
            case ["array", shape, dtype, start, order]:
                return np.ndarray(shape, dtype, self._memory, start, order=order)
            case ["shared", place]:
                return self._shared[place]
            case ["dict", entries]:
                return {key: self.value(entry) for key, entry in entries.items()}
            case ["matrix", shape, *arrays]:
                from scipy.sparse import csr_array  # loaded late: the API only writes models

                entries, columns, starts = map(self.value, arrays)
                return csr_array((entries, columns, starts), shape=tuple(shape))
            case ["fault", details]:
                return Fault.model_validate(details)
            case ["table", table]:
                return piecewise_linear(*self.value(table))
        return Count(*rest) if kind == "count" else Labels(*rest)
