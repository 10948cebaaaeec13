"""A formula as written. `at` is the character offset that an error about the part points to."""

from collections.abc import Iterator
from dataclasses import dataclass, field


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
class Label:
    at: int
    text: str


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
    """`and`, `or`, `not`, or `if`. A rule has its condition, its `then`, and perhaps an `else`."""
    operands: list["Syntax"]


@dataclass(slots=True)
class Slice:
    at: int
    limits: list["Syntax | None"]
    """Start, stop and step."""


@dataclass(slots=True)
class Element:
    at: int
    array: "Syntax"
    brackets: list[list["Syntax"]]
    """The indices in each pair of brackets: `x[i][j]` has two pairs, and `x[i, j]` one."""


@dataclass(slots=True)
class Member:
    at: int
    owner: "Syntax"
    name: str


@dataclass(slots=True)
class Call:
    at: int
    function: Name
    arguments: list["Syntax"]
    keywords: dict[str, "Syntax"] = field(default_factory=dict)
    owner: "Syntax | None" = None
    """What stands before the dot: an array in `x.sum()`, or a module in `special.erf(x)`."""
    in_sheet: bool = False
    """Written as in a spreadsheet: in capitals, or in a formula that starts with `=`."""


@dataclass(slots=True)
class Listing:
    at: int
    items: list["Syntax"]


@dataclass(slots=True)
class Loop:
    targets: list[Name]
    source: "Syntax"
    filters: list["Syntax"]


@dataclass(slots=True)
class Generator:
    at: int
    body: "Syntax"
    loops: list[Loop]


Syntax = (
    Number
    | Name
    | Label
    | Negation
    | Arithmetic
    | Comparison
    | Logic
    | Slice
    | Element
    | Member
    | Call
    | Listing
    | Generator
)


def walk(syntax: Syntax) -> Iterator[tuple[Syntax, frozenset[str]]]:
    """Each part, with the names that a `for` inside `syntax` has bound there."""
    pending: list[tuple[Syntax, frozenset[str]]] = [(syntax, frozenset())]
    while pending:
        part, bound = pending.pop()
        yield part, bound
        inside: list[Syntax | None]
        match part:
            case Name() | Number() | Label():
                continue
            case Arithmetic() | Comparison():
                inside = [part.first, *(link.operand for link in part.links)]
            case Negation():
                inside = [part.operand]
            case Logic():
                inside = [*part.operands]
            case Slice():
                inside = part.limits
            case Element():
                inside = [part.array, *(index for pair in part.brackets for index in pair)]
            case Member():
                inside = [part.owner]
            case Call():
                inside = [part.owner, *part.arguments, *part.keywords.values()]
            case Listing():
                inside = [*part.items]
            case Generator():
                for loop in part.loops:
                    pending.append((loop.source, bound))
                    bound |= {target.text for target in loop.targets}
                    pending += [(test, bound) for test in loop.filters]
                inside = [part.body]
        pending += [(child, bound) for child in inside if child is not None]


def free_names(syntax: Syntax) -> Iterator[Name]:
    """Each use of a name that no `for` inside `syntax` has bound."""
    for part, bound in walk(syntax):
        if isinstance(part, Name) and not part.builtin and part.text not in bound:
            yield part


def is_call_of(part: Syntax, *names: str) -> bool:
    return isinstance(part, Call) and part.owner is None and part.function.text in names
