"""From an .nl file to a problem document, and from its result back to the file's order."""

import codecs
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cpso.formats.documents import decode_text
from cpso.formats.nl.formulas import Formulas, Place
from cpso.formats.nl.header import Header, read_header
from cpso.formats.nl.names import Identifiers, read_names
from cpso.formats.nl.segments import Bounds, Contents, read_segments
from cpso.model.garbage import without_collections
from cpso.schema.errors import refusal
from cpso.schema.limits import Limits
from cpso.schema.result import Result

# Variables and operands of a model that is written out term by term. A larger one is solved faster
# as arrays and families, and nobody reads it through.
_SMALL = 5_000
# Past this many families, the short ones are merged, while their terms have few enough shapes:
# each shape costs every member of the merged family an entry in a parameter.
_MANY_FAMILIES, _SHORT_FAMILY, _MOST_SHAPES = 200, 50, 32
_LONGEST_LABEL = 200
_START = re.compile(rb"[gb]\d[^\n#:=]*+(?:#.*)?\n *\d+ +\d+ +\d+")
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_DEFAULT_LIMITS = Limits()


@dataclass(frozen=True)
class Translation:
    header: Header
    document: dict[str, Any]
    objective: int
    """Which of the file's the document has, from 1. It is 0 for none."""
    variables: Sequence[Place]
    """For each variable of the file."""
    rows: Sequence[int]
    """For each constraint of a complete result, its row in the file."""

    def point(self, result: Result) -> list[float]:
        x: dict[str, Any] = {
            name: list(value.values()) if isinstance(value, dict) else value
            for name, value in result.x.items()
        }
        return [x[name] if at is None else x[name][at] for name, at in self.variables]

    def duals(self, prices: Sequence[float | None]) -> list[float | None]:
        """AMPL's dual is our shadow price. A row with no bound has no constraint, and gets 0."""
        by_row = dict(zip(self.rows, prices, strict=True))
        return [by_row.get(row, 0.0) for row in range(self.header.rows)]


def is_nl(data: bytes, suffix: str) -> bool:
    return suffix.lower() == ".nl" or _START.match(data) is not None


@without_collections()
def translate(
    data: bytes,
    file: Path | None = None,
    limits: Limits = _DEFAULT_LIMITS,
    objective: int | None = None,
) -> Translation:
    """Names are looked for beside `file`. `objective` picks one of several, from 1; 0 is none."""
    if data.startswith(_MARKS):  # a text file that an editor or a shell saved again
        data = decode_text(data).encode()
    header = read_header(data, limits)
    contents = read_segments(data, header)
    objective = _chosen(objective, header.objectives)
    columns, labels = _names(file, header)
    _settle_bounds(contents, header)

    identifiers, indexed = Identifiers(), contents.trees.size + header.rows > _SMALL
    places, variables = _variables(contents, identifiers, columns, indexed)
    sets = _label_arrays(variables, places, identifiers, columns) if indexed and columns else {}
    formulas = Formulas(identifiers, places, contents.trees.definitions, indexed)
    goal = {}
    if objective:
        sense = "maximize" if objective - 1 in contents.maximized else "minimize"
        goal[sense] = formulas.total([contents.objectives[objective - 1]])
    bounded = [row for row, bounds in enumerate(contents.row_bounds) if _relation(bounds)]
    families = list(_families(contents, bounded)) if indexed else [[row] for row in bounded]
    texts = [_constraint(contents, rows, formulas) for rows in families]
    definitions = formulas.definitions()
    _require_short([*goal.values(), *texts, *definitions.values()], limits)
    document = {
        "name": header.name[:_LONGEST_LABEL],
        "sets": sets,
        "variables": variables,
        "parameters": formulas.parameters,
        "definitions": definitions,
        **goal,
        "constraints": [
            {"name": _label(rows, labels)[:_LONGEST_LABEL], "expression": text}
            for rows, text in zip(families, texts, strict=True)
        ],
    }
    document = {field: value for field, value in document.items() if value}
    order = [row for rows in families for row in rows]
    return Translation(header, document, objective, places, order)


def _chosen(objective: int | None, count: int) -> int:
    if objective is None and count > 1:
        raise refusal(
            f"The model has {count} objectives. Keep one of them, or pick one with the solver "
            "option objno, as in objno=1."
        )
    if objective is not None and not 0 <= objective <= count:
        raise refusal(f"There is no objective {objective}. Give objno from 0 to {count}.")
    return count if objective is None else objective


def _names(file: Path | None, header: Header) -> tuple[list[str], list[str]]:
    if file is None:
        return [], []
    variables, rows = header.variables, header.rows
    return (
        read_names(file.with_suffix(".col"), variables, variables + header.defined_variables),
        read_names(file.with_suffix(".row"), rows, rows + header.objectives),
    )


def _settle_bounds(contents: Contents, header: Header) -> None:
    """Bounds that leave no value make a model infeasible, where a document would be refused."""
    for position, (lower, upper) in enumerate(contents.bounds):
        if position in header.binaries:
            lower, upper = max(lower, 0.0), min(upper, 1.0)
        whole = contents.integer[position] and math.isfinite(lower)
        if (math.ceil(lower) if whole else lower) > upper:
            contents.rows.append([contents.trees.variables[position]])
            contents.row_bounds.append((-math.inf, upper))
            upper = math.inf
        contents.bounds[position] = lower, upper


def _variables(
    contents: Contents, identifiers: Identifiers, columns: list[str], indexed: bool
) -> tuple[list[Place], dict[str, Any]]:
    groups = defaultdict(list)
    for position, whole in enumerate(contents.integer):
        groups[whole if indexed else position].append(position)
    places, declared = {}, {}
    for positions in groups.values():
        first = positions[0]
        if indexed:
            name = identifiers.like("n" if contents.integer[first] else "x")
        else:
            name = identifiers.like(columns[first] if columns else f"x{first + 1}")
        declared[name] = _declaration(contents, positions, indexed)
        places.update({p: Place(name, k if indexed else None) for k, p in enumerate(positions)})
    return [places[position] for position in range(len(places))], declared


def _label_arrays(
    variables: dict[str, Any], places: list[Place], identifiers: Identifiers, columns: list[str]
) -> dict[str, list[str]]:
    """Puts each array of `variables` over a set of its author's names, and returns those sets.

    The labels are the names that a small model's variables would have. None of them is a number,
    so a number in a formula's index still means a position.
    """
    labels, sets = Identifiers(), {}
    for name, declaration in variables.items():
        over = identifiers.like(f"{name}_names")
        members = zip(places, columns, strict=True)
        sets[over] = [labels.like(column) for place, column in members if place.name == name]
        del declaration["shape"]
        variables[name] = {"over": [over], **declaration}
    return sets


def _declaration(contents: Contents, positions: list[int], as_array: bool) -> dict[str, Any]:
    bounds = [contents.bounds[position] for position in positions]
    fields: dict[str, list[Any]] = {
        side: [pair[k] if math.isfinite(pair[k]) else None for pair in bounds]
        for k, side in enumerate(("lower", "upper"))
    }
    if contents.starts:  # AMPL leaves out those that are 0
        fields["start"] = [
            min(max(contents.starts.get(position, 0.0), lower), upper)
            for position, (lower, upper) in zip(positions, bounds, strict=True)
        ]
    declaration: dict[str, Any] = {"shape": [len(positions)]} if as_array else {}
    if contents.integer[positions[0]]:
        declaration["type"] = "binary" if set(bounds) == {(0, 1)} else "integer"
    for field, values in fields.items():
        if (value := values if len(set(values)) > 1 else values[0]) is not None:
            declaration[field] = value
    return declaration


def _relation(bounds: Bounds) -> str:
    lower, upper = bounds
    if lower == upper:
        return "=="
    if math.isfinite(lower):
        return "between" if math.isfinite(upper) else ">="
    return "<=" if math.isfinite(upper) else ""


def _families(contents: Contents, rows: list[int]) -> Iterator[list[int]]:
    """Rows with the same relation, and terms of the same shapes."""
    alike = defaultdict(list)
    for row in rows:
        shapes = frozenset([term.shape for term in contents.rows[row]])
        alike[_relation(contents.row_bounds[row]), shapes].append(row)
    merging: dict[str, tuple[frozenset[int], list[int]]] = {}
    for (relation, shapes), members in alike.items():
        if len(alike) <= _MANY_FAMILIES or len(members) > _SHORT_FAMILY:
            yield members
            continue
        known, merged = merging.get(relation, (shapes, []))
        if merged and len(known | shapes) > _MOST_SHAPES:
            yield merged
            known, merged = shapes, []
        merged += members
        merging[relation] = known | shapes, merged
    yield from (merged for _, merged in merging.values())


def _constraint(contents: Contents, rows: list[int], formulas: Formulas) -> str:
    body = formulas.total([contents.rows[row] for row in rows])
    lower, upper = ([contents.row_bounds[row][side] for row in rows] for side in (0, 1))
    relation = _relation((lower[0], upper[0]))
    if relation == "between":
        body, relation = f"{formulas.numbers(lower, stem='b').text} <= {body}", "<="
    limit = formulas.numbers(lower if relation == ">=" else upper, stem="b").text
    return f"{body} {relation} {limit}{formulas.loop(len(rows))}"


def _label(rows: list[int], labels: list[str]) -> str:
    """A family is called after its first row."""
    first = labels[rows[0]] if rows[0] < len(labels) and labels[rows[0]] else f"c{rows[0] + 1}"
    return first if len(rows) == 1 else f"like {first}"


def _require_short(texts: list[str], limits: Limits) -> None:
    if (length := sum(map(len, texts))) > limits.expression_length:
        raise refusal(
            f"The model's expressions are so unlike each other that they take {length:,} "
            f"characters, over the limit of {limits.expression_length:,}. If named expressions "
            "build on each other in a long chain, make them variables with equality constraints."
        )
