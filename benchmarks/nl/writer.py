"""Writes .nl files, text and binary, for the tests and for the benchmarks."""

import struct
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate

FORMS = ("text", "little-endian", "big-endian")
_PACKING = {"o": "i", "v": "i", "l": "i", "s": "h", "n": "d"}


@dataclass
class Sum:
    """A row, an objective or a defined variable."""

    nonlinear: str = "n0"
    """In the format's prefix order, with spaces for line breaks: `o2 v0 n3` is 3 times v0."""
    linear: dict[int, float] = field(default_factory=dict)
    lower: float | None = None
    upper: float | None = None
    maximize: bool = False


def nl_file(
    bounds,
    objectives=(),
    rows=(),
    defined=(),
    starts=None,
    nonlinear=None,
    discrete=(0, 0, 0, 0, 0),
    form="text",
):
    """`nonlinear` and `discrete` are the header's lines 5 and 7."""
    count = len(bounds)
    header = [
        ("g" if form == "text" else "b") + "3 1 1 0\t# problem sample",
        (count, len(rows), len(objectives), 0, 0),
        (len(rows), len(objectives)),
        (0, 0),
        nonlinear or (count, count, count),
        (0, 0, FORMS.index(form), 0),
        discrete,
        [sum(len(part.linear) for part in parts) for parts in (rows, objectives)],
        (0, 0),
        (len(defined), 0, 0, 0, 0),
    ]
    lines = [header[0], *(" " + " ".join(map(str, line)) for line in header[1:])]
    records = _records(bounds, objectives, rows, defined, starts)
    if form == "text":
        for key, _, *fields in records:
            lines.append(key + " " * (key.isdigit() and bool(fields)) + " ".join(map(str, fields)))
        return "\n".join([*lines, ""]).encode()
    order = "<" if form == "little-endian" else ">"
    body = (key.encode() + struct.pack(order + layout, *fields) for key, layout, *fields in records)
    return "\n".join([*lines, ""]).encode() + b"".join(body)


def _records(bounds, objectives, rows, defined, starts):
    for number, part in enumerate(defined, len(bounds)):
        yield "V", "iii", number, len(part.linear), 0
        yield from _pairs(part.linear)
        yield from _expression(part.nonlinear)
    for number, row in enumerate(rows):
        yield "C", "i", number
        yield from _expression(row.nonlinear)
    for number, objective in enumerate(objectives):
        yield "O", "ii", number, int(objective.maximize)
        yield from _expression(objective.nonlinear)
    if starts:
        yield "x", "i", len(starts)
        yield from _pairs(starts)
    if rows:
        yield "r", ""
        yield from (_bound(row.lower, row.upper) for row in rows)
    yield "b", ""
    yield from (_bound(*pair) for pair in bounds)
    lengths = Counter(position for row in rows for position in row.linear)
    yield "k", "i", len(bounds) - 1
    yield from (("", "i", end) for end in accumulate(lengths[k] for k in range(len(bounds) - 1)))
    for key, parts in (("J", rows), ("G", objectives)):
        for number, part in enumerate(parts):
            if part.linear:
                yield key, "ii", number, len(part.linear)
                yield from _pairs(part.linear)


def _pairs(values):
    return (("", "id", position, value) for position, value in sorted(values.items()))


def _expression(text):
    for word in text.split():
        if word[0] not in _PACKING:
            yield "", "i", int(word)
        else:
            whole = word[1:].lstrip("-").isdigit()
            yield word[0], _PACKING[word[0]], (int if whole else float)(word[1:])


def _bound(lower, upper):
    if lower is None:
        return ("3", "") if upper is None else ("1", "d", upper)
    if upper is None:
        return "2", "d", lower
    return ("4", "d", lower) if lower == upper else ("0", "dd", lower, upper)
