"""Reads the segments that follow the header, and checks that they are all there."""

import math
from dataclasses import dataclass, field

from cpso.formats.nl.expressions import finite, read_expression
from cpso.formats.nl.header import Header, complementarity, damaged
from cpso.formats.nl.records import records_of
from cpso.formats.nl.trees import Node, Trees
from cpso.schema.errors import refusal

Bounds = tuple[float, float]

_SEGMENTS = {
    "C": "i",
    "O": "ii",
    "V": "iii",
    "J": "ii",
    "G": "ii",
    "b": "",
    "r": "",
    "x": "i",
    "d": "i",
    "k": "i",
    "K": "i",
    "S": "iiw",
    "F": "iiiw",
}
_RANGE, _UPPER, _LOWER, _FREE, _EQUAL, _COMPLEMENTS = "012345"
_BOUNDS = {_RANGE: "dd", _UPPER: "d", _LOWER: "d", _FREE: "", _EQUAL: "d", _COMPLEMENTS: "ii"}
_REAL_SUFFIX = 4  # a bit of a suffix's kind
# Other suffixes are hints, such as priorities and scaling factors, and change no answer.
_SOS_SUFFIXES = {"sos", "sosno"}


@dataclass
class Contents:
    """A row or an objective is a list of terms to add up."""

    trees: Trees
    integer: list[bool]
    rows: list[list[Node]]
    objectives: list[list[Node]]
    maximized: set[int] = field(default_factory=set)
    bounds: list[Bounds] = field(default_factory=list)
    row_bounds: list[Bounds] = field(default_factory=list)
    starts: dict[int, float] = field(default_factory=dict)


def read_segments(data: bytes, header: Header) -> Contents:
    return _Reader(data, header).read()


class _Reader:
    def __init__(self, data: bytes, header: Header) -> None:
        self.header = header
        self.records = records_of(data, header)
        integer = [False] * header.variables
        for block in header.integers:
            integer[block.start : block.stop] = [True] * len(block)
        self.trees = Trees(integer)
        self.contents = Contents(
            self.trees,
            integer,
            [[] for _ in range(header.rows)],
            [[] for _ in range(header.objectives)],
        )
        self.variables = dict(enumerate(self.trees.variables))
        self.seen: dict[str, set[int]] = {key: set() for key in "COVJGbr"}
        self.entries = {"J": 0, "G": 0}

    def read(self) -> Contents:
        while self.records.left:
            key, fields = self.records.keyed(_SEGMENTS, "the start of a segment")
            match key:
                case "C" | "O":
                    self.nonlinear_part(key, *fields)
                case "J" | "G":
                    self.terms_of(key, fields[0]).extend(self.linear_part(fields[1]))
                    self.entries[key] += fields[1]
                case "V":
                    self.defined_variable(*fields[:2])
                case "b":
                    self.contents.bounds = self.bounds(key, self.header.variables)
                case "r":
                    self.contents.row_bounds = self.bounds(key, self.header.rows)
                case "x":
                    self.contents.starts.update(zip(*self.by_variable(*fields), strict=True))
                case "d":  # starts for the duals
                    self.records.table("id", *fields)
                case "k" | "K":  # the lengths of the Jacobian's columns
                    self.records.table("i", *fields)
                case "S":
                    self.suffix(*fields)
                case "F":
                    raise refusal(
                        f"The model calls the imported function {fields[3][:80]!r}, which is not "
                        "supported. Write its formula into the model."
                    )
        self.require_complete()
        return self.contents

    def claim(self, key: str, number: int, allowed: range) -> None:
        if number not in allowed:
            raise self.records.fault(f"The header leaves no place for segment {key}{number}.")
        if number in self.seen[key]:
            raise self.records.fault(f"This {key} segment is given twice.")
        self.seen[key].add(number)

    def terms_of(self, key: str, number: int) -> list[Node]:
        owners = self.contents.rows if key in "CJ" else self.contents.objectives
        self.claim(key, number, range(len(owners)))
        return owners[number]

    def nonlinear_part(self, key: str, number: int, maximized: int = 0) -> None:
        self.terms_of(key, number).extend(self.expression())
        if maximized:
            self.contents.maximized.add(number)

    def expression(self) -> list[Node]:
        node = read_expression(self.records, self.trees, self.variables)
        if node.op == "number" and not node.value:
            return []
        return list(node.args) if node.op == "sum" else [node]

    def linear_part(self, count: int) -> list[Node]:
        return self.trees.linear(*self.by_variable(count))

    def by_variable(self, count: int) -> tuple[list[int], list[float]]:
        positions, values = self.records.table("id", count)
        for position in (min(positions, default=0), max(positions, default=0)):
            if not 0 <= position < self.header.variables:
                raise self.records.fault(f"The list that ends here has a variable {position}.")
        if not math.isfinite(sum(values)):
            for value in values:
                finite(self.records, value)
        return positions, values

    def defined_variable(self, number: int, count: int) -> None:
        first = self.header.variables
        self.claim("V", number, range(first, first + self.header.defined_variables))
        terms = self.linear_part(count) + self.expression()
        body = self.trees.total(*terms) if terms else self.trees.number(0)
        self.variables[number] = self.trees.shared(body)

    def bounds(self, key: str, count: int) -> list[Bounds]:
        self.claim(key, 0, range(1))
        bounds = []
        for _ in range(count):
            kind, values = self.records.keyed(_BOUNDS, "a kind of bound, from 0 to 4,")
            if kind == _COMPLEMENTS:
                raise complementarity()
            lower = -math.inf if kind in (_UPPER, _FREE) else values[0]
            upper = math.inf if kind in (_LOWER, _FREE) else values[-1]
            if not (lower < math.inf and upper > -math.inf):
                raise self.records.fault(f"No number lies between {lower} and {upper}.")
            bounds.append((lower, upper))
        return bounds

    def suffix(self, kind: int, count: int, name: str) -> None:
        _, values = self.records.table("id" if kind & _REAL_SUFFIX else "ii", count)
        if name in _SOS_SUFFIXES and any(values):
            raise refusal(
                f"The model has SOS constraints (the suffix {name!r}), which are not supported. "
                "State them with binary variables. If they come from a piecewise-linear term, "
                "use pw_repn='INC' in Pyomo, or 'option pl_linearize 0;' in AMPL."
            )

    def require_complete(self) -> None:
        header, contents = self.header, self.contents
        for what, found, announced in (
            ("bounds of variables", len(contents.bounds), header.variables),
            ("bounds of constraints", len(contents.row_bounds), header.rows),
            ("constraints", len(self.seen["C"]), header.rows),
            ("objectives", len(self.seen["O"]), header.objectives),
            ("coefficients of constraints", self.entries["J"], header.row_entries),
            ("coefficients of objectives", self.entries["G"], header.objective_entries),
        ):
            if found != announced:
                raise damaged(f"The header announces {announced:,} {what}, and {found:,} follow.")
