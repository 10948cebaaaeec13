"""Writes trees as formulas.

Trees of one shape are written together, as one formula in an index. What differs between them
goes into array parameters, so the text does not grow with their number.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from cpso.formats.nl.names import Identifiers
from cpso.formats.nl.trees import COMPARISONS, LISTS, Node

# How tightly a formula holds together.
_LOGIC, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
_FEW = 4  # operands of one shape that read better written out than as a generator


class Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Place(NamedTuple):
    """Where a variable or a definition is in the document."""

    name: str
    position: int | None = None
    """None for a scalar."""


class Formulas:
    """`level` counts the loops around a formula: its trees go by the innermost one's index."""

    def __init__(
        self,
        identifiers: Identifiers,
        variables: Sequence[Place],
        definitions: Sequence[Node],
        indexed: bool,
    ) -> None:
        self.parameters: dict[str, Sequence[float]] = {}
        self._identifiers = identifiers
        self._indexed = indexed
        self._indices: list[str] = []
        self._bodies: dict[str, list[Node]] = {}
        self._used: dict[str, None] = {}
        self._unwritten: list[str] = []
        self._places = {"variable": variables, "definition": self._place(definitions)}

    def _place(self, definitions: Sequence[Node]) -> list[Place]:
        groups = defaultdict(list)
        for number, body in enumerate(definitions):
            groups[body.shape if self._indexed else number].append(number)
        places = {}
        for count, numbers in enumerate(groups.values(), 1):
            name = self._identifiers.like(f"d{count}")
            self._bodies[name] = [definitions[number] for number in numbers]
            for position, number in enumerate(numbers):
                places[number] = Place(name, position if len(numbers) > 1 else None)
        return [places[number] for number in range(len(definitions))]

    def definitions(self) -> dict[str, str]:
        """Those that the formulas written so far need."""
        written = {}
        while self._unwritten:
            name = self._unwritten.pop()
            bodies = self._bodies[name]
            head = name if len(bodies) == 1 else f"{name}[{self._index(0)}]"
            written[name] = head, self._write(bodies, 0).text + self.loop(len(bodies))
        return dict(written[name] for name in self._bodies if name in written)

    def loop(self, count: int) -> str:
        """What follows an outermost formula that stands for this many."""
        return f" for {self._index(0)} in range({count})" if count > 1 else ""

    def total(self, sums: Sequence[Sequence[Node]]) -> str:
        return self._list("sum", sums, 0).text

    def numbers(self, values: Sequence[float], level: int = 0, stem: str = "a") -> Text:
        if values.count(values[0]) == len(values):
            text = repr(values[0] + 0).removesuffix(".0")
            return Text(text, _PRODUCT if text.startswith("-") else _ATOM)
        return Text(f"{self._parameter(stem, values)}[{self._index(level)}]")

    def _parameter(self, stem: str, values: Sequence[float]) -> str:
        name = self._identifiers.like(f"{stem}{len(self.parameters) + 1}")
        self.parameters[name] = values
        return name

    def _index(self, level: int) -> str:
        while len(self._indices) <= level:
            self._indices.append(self._identifiers.like("ijk"[min(len(self._indices), 2)]))
        return self._indices[level]

    def _write(self, nodes: Sequence[Node], level: int) -> Text:
        op = nodes[0].op
        if op == "number":
            return self.numbers([node.value for node in nodes], level)
        if op in self._places:
            return self._element(op, [node.value for node in nodes], level)
        if op in LISTS:
            return self._list(op, [node.args for node in nodes], level)
        columns = zip(*[node.args for node in nodes], strict=True)
        return _operation(op, [self._write(column, level) for column in columns])

    def _element(self, kind: str, numbers: list[int], level: int) -> Text:
        places = self._places[kind]
        name, first = places[numbers[0]]
        if kind == "definition" and name not in self._used:
            self._used[name] = None
            self._unwritten.append(name)
        if first is None:
            return Text(name)
        positions = [places[number].position or 0 for number in numbers]
        if len(positions) > 1 and (stepped := self._stepped(positions, level)):
            return Text(f"{name}[{stepped}]")
        return Text(f"{name}[{self.numbers(positions, level, 'at').text}]")

    def _stepped(self, values: Sequence[int], level: int) -> str | None:
        """A formula for values that rise evenly."""
        first, step = values[0], values[1] - values[0]
        if step < 1 or any(b - a != step for a, b in pairwise(values)):
            return None
        return f"{step}*" * (step > 1) + self._index(level) + f" + {first}" * (first > 0)

    def _list(self, op: str, lists: Sequence[Sequence[Node]], level: int) -> Text:
        if self._indexed:
            parts = list(self._by_shape(op, lists, level))
        else:
            parts = [self._write([node], level) for node in lists[0]]
        if len(parts) <= 1:
            return parts[0] if parts else Text("0")
        if op != "sum":
            return _operation(op, parts)
        terms = [part.within(_SUM) for part in parts]
        signed = (f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])
        return Text(terms[0] + "".join(signed), _SUM)

    def _by_shape(self, op: str, lists: Sequence[Sequence[Node]], level: int) -> Iterable[Text]:
        operands: defaultdict[int, list[Node]] = defaultdict(list)
        counts: defaultdict[int, list[int]] = defaultdict(lambda: [0] * len(lists))
        for owner, nodes in enumerate(lists):
            for node in nodes:
                operands[node.shape].append(node)
                counts[node.shape][owner] += 1
        for shape, nodes in operands.items():
            each = counts[shape][0]
            if each <= _FEW and counts[shape].count(each) == len(lists):
                yield from (self._write(nodes[k::each], level) for k in range(each))
                continue
            if len(lists) == 1:
                span = str(each)
            else:
                starts = self._parameter("start", [0, *accumulate(counts[shape])])
                span = f"{starts}[{self._index(level)}], {starts}[{self._index(level)} + 1]"
            inner = level + (len(lists) > 1)
            body = self._write(nodes, inner).text
            yield Text(f"{op}({body} for {self._index(inner)} in range({span}))")


def _operation(op: str, args: list[Text]) -> Text:
    first, last = args[0], args[-1]
    if op == "*" and first.text in ("1", "-1"):
        return last if first.text == "1" else _operation("neg", [last])
    if op == "neg":
        text = first.within(_PRODUCT)
        return Text(f"-({text})" if text[0] == "-" else f"-{text}", _PRODUCT)
    if op in ("*", "/"):
        return Text(first.within(_PRODUCT) + op + last.within(_POWER), _PRODUCT)
    if op == "^":
        return Text(f"{first.within(_ATOM)}^{last.within(_ATOM)}", _POWER)
    if op in COMPARISONS:
        return Text(f"{first.text} {op} {last.text}", _COMPARISON)
    if op == "not":
        return Text(f"not ({first.text})", _LOGIC)
    if op in ("and", "or"):
        return Text(f" {op} ".join(arg.within(_COMPARISON) for arg in args), _LOGIC)
    return Text(f"{op}({', '.join(arg.text for arg in args)})")
