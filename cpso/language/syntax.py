"""A formula as written. `at` is the character offset that an error about the part points to."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(slots=True)
class Number:
    at: int
    value: float


@dataclass(slots=True)
class Name:
    at: int
    text: str
    builtin: bool = False
    """Written with `np.` or `math.` in front, so never a declared name."""


@dataclass(slots=True)
class Negation:
    at: int
    operand: "Syntax"


@dataclass(slots=True)
class Link:
    at: int
    symbol: str
    operand: "Syntax"


@dataclass(slots=True)
class Arithmetic:
    """Operations applied from left to right. Flat, so a long sum is not a deep tree."""

    at: int
    first: "Syntax"
    links: list[Link]


@dataclass(slots=True)
class Comparison:
    at: int
    first: "Syntax"
    links: list[Link]


@dataclass(slots=True)
class Logic:
    at: int
    word: str
    """`and`, `or` or `not`."""
    operands: list["Syntax"]


@dataclass(slots=True)
class Element:
    at: int
    array: Name
    indices: list["Syntax"]


@dataclass(slots=True)
class Call:
    at: int
    function: Name
    arguments: list["Syntax"]


@dataclass(slots=True)
class Loop:
    index: Name
    range: list["Syntax"]
    filters: list["Syntax"]


@dataclass(slots=True)
class Generator:
    at: int
    body: "Syntax"
    loops: list[Loop]


Syntax = Number | Name | Negation | Arithmetic | Comparison | Logic | Element | Call | Generator


def free_names(syntax: Syntax) -> Iterator[Name]:
    """Each use of a name that no `for` inside `syntax` has bound."""
    pending: list[tuple[Syntax, frozenset[str]]] = [(syntax, frozenset())]
    while pending:
        part, bound = pending.pop()
        inside: list[Syntax] = []
        match part:
            case Name() if not part.builtin and part.text not in bound:
                yield part
            case Negation():
                inside = [part.operand]
            case Arithmetic() | Comparison():
                inside = [part.first, *(link.operand for link in part.links)]
            case Logic():
                inside = part.operands
            case Element():
                inside = [part.array, *part.indices]
            case Call():
                inside = part.arguments
            case Generator():
                for loop in part.loops:
                    pending += [(limit, bound) for limit in loop.range]
                    bound |= {loop.index.text}
                    pending += [(test, bound) for test in loop.filters]
                inside = [part.body]
        pending += [(child, bound) for child in inside]
