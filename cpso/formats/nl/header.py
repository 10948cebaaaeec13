"""The ten lines of text that begin every .nl file, binary ones too."""

import re
from dataclasses import dataclass

from cpso.schema.errors import InvalidProblem, refusal
from cpso.schema.limits import Limits

LINES = 10
_LINE = re.compile(rb"([^\r\n#]*+)([^\r\n]*+)(?:\r\n?|\n)")
# No file has more of anything than 18 digits count, and reading longer numbers is slow.
_COUNT = re.compile(rb"\d{1,18}")
# For the lines after the first: the numbers that every writer gives, and the most that are read.
_FIELDS = ((3, 6), (2, 4), (2, 2), (3, 3), (2, 3), (5, 5), (2, 2), (2, 2), (5, 5))
_MOST_OPTIONS = 9
_WITH_TOLERANCE = 3  # as the second option, this says that a real number follows the options
_BIG_ENDIAN = 2


@dataclass(frozen=True)
class Header:
    binary: bool
    big_endian: bool
    name: str
    options: tuple[int, ...]
    """The writer's own, which it wants back in the .sol file, as it does `bound_tolerance`."""
    bound_tolerance: float | None
    variables: int
    rows: int
    objectives: int
    defined_variables: int
    row_entries: int
    objective_entries: int
    integers: tuple[range, ...]
    binaries: range
    length: int
    """In bytes."""


def damaged(detail: str) -> InvalidProblem:
    return refusal(f"{detail} The .nl file is cut off or damaged: write it again.")


def read_header(data: bytes, limits: Limits) -> Header:
    """Every size is checked against the limits and the file's length, so it is safe to allocate."""
    if data[:1] not in (b"g", b"b"):
        raise refusal(
            "This is not an .nl file, which begins with g or b. Write one with "
            "model.write('model.nl') in Pyomo, or 'write gmodel;' in AMPL."
        )
    lines: list[re.Match[bytes]] = []
    length = 0
    while len(lines) < LINES:
        if (line := _LINE.match(data, length)) is None:
            raise damaged(f"The header has {len(lines)} of its {LINES} lines.")
        lines.append(line)
        length = line.end()
    sizes, nonlinear_rows, _, nonlinear, machine, discrete, entries, _, defined = (
        _counts(line[1], number, *fields)
        for number, (line, fields) in enumerate(zip(lines[1:], _FIELDS, strict=True), 2)
    )
    variables, rows, objectives, _, _, logical_rows = sizes
    if logical_rows:
        raise refusal(
            "The model has logical constraints, which are not supported. "
            "State them with binary variables, or with min and max."
        )
    if any(nonlinear_rows[2:]):
        raise complementarity()
    _require_within(variables, limits.variables, "variables")
    _require_within(rows, limits.constraints, "constraints")
    _require_within(objectives, limits.constraints, "objectives")
    if not variables:
        raise refusal("The model has no variables. Leave at least one of them unfixed.")
    # Each of these takes at least a byte to write.
    if variables + rows + objectives + sum(defined) + sum(entries) > len(data) - length:
        raise damaged(f"The header announces more than {len(data):,} bytes can hold.")
    options, bound_tolerance = _options(lines[0][1][1:].split())
    name = re.match(rb"#\s*problem\s+(.*\S)", lines[0][2])
    return Header(
        binary=data.startswith(b"b"),
        big_endian=machine[2] == _BIG_ENDIAN,
        name=name[1].decode(errors="replace") if name else "",
        options=options,
        bound_tolerance=bound_tolerance,
        variables=variables,
        rows=rows,
        objectives=objectives,
        defined_variables=sum(defined),
        row_entries=entries[0],
        objective_entries=entries[1],
        integers=_integers(variables, nonlinear, discrete),
        binaries=range(variables - sum(discrete[:2]), variables - discrete[1]),
        length=length,
    )


def complementarity() -> InvalidProblem:
    return refusal(
        "The model has complementarity constraints, which are not supported. State each as two "
        "inequalities and a product, as Pyomo's 'mpec.simple_nonlinear' transformation does."
    )


def _counts(line: bytes, number: int, least: int, most: int) -> list[int]:
    words = line.split()[:most]
    if len(words) < least or not all(map(_COUNT.fullmatch, words)):
        raise damaged(f"Line {number} should hold {least} or more counts.")
    return [*map(int, words), *[0] * (most - len(words))]


def _options(words: list[bytes]) -> tuple[tuple[int, ...], float | None]:
    try:
        count = int(words[0]) if words else 0
        if not 0 <= count <= _MOST_OPTIONS:
            raise ValueError
        options = tuple(int(words[1 + k]) for k in range(count))
        return options, float(words[1 + count]) if options[1:2] == (_WITH_TOLERANCE,) else None
    except (ValueError, IndexError):
        raise damaged("Line 1 should hold a count of options, and then the options.") from None


def _require_within(count: int, most: int, what: str) -> None:
    if count > most:
        raise refusal(f"The model has {count:,} {what}, over the limit of {most:,}. Use fewer.")


def _integers(variables: int, nonlinear: list[int], discrete: list[int]) -> tuple[range, ...]:
    """Only its position says that a variable is an integer: they come last in each of four blocks.

    The blocks hold the variables that are nonlinear in both rows and objectives, in rows only, in
    objectives only, and nowhere. The header's count for objectives includes the second block
    whenever there is a third.
    """
    in_rows, in_objectives, in_both = nonlinear
    ends = [in_both, in_rows, max(in_rows, in_objectives), variables]
    counts = [*discrete[2:], sum(discrete[:2])]
    blocks = list(zip([0, *ends], ends, counts, strict=False))
    if any(end - count < start for start, end, count in blocks):
        raise damaged("The header's counts of nonlinear and integer variables do not add up.")
    return tuple(range(end - count, end) for _, end, count in blocks)
