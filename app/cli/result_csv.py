"""A result as CSV, with the columns that the dashboard's download has."""

import csv
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from app.cli.result_rows import front_columns, front_rows, rows_of, variable_rows
from app.cli.terminal import without_escapes
from cpso.schema.problem import Fit, Problem
from cpso.schema.result import Result

_COLUMNS = (
    *("kind", "name", "value", "lower", "upper", "expression"),
    *("slack", "shadow_price", "satisfied", "active", "standard_error"),
)
# A spreadsheet runs text that starts with one of these, or with its full-width twin.
_LIKE_A_FORMULA = re.compile("[=+\\-@\uff1d\uff0b\uff0d\uff20]")


def print_csv(problem: Problem, result: Result) -> None:
    rows: Iterable[Iterable[Any]]
    if result.front:
        rows = [front_columns(problem, result), *front_rows(result)]
    else:
        rows = [_COLUMNS, *(map(record.get, _COLUMNS) for record in _records(problem, result))]
    # Text is always quoted, so that a semicolon in it starts no cell where that is the delimiter.
    writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = without_escapes(value.strip())
    return f"'{text}" if _LIKE_A_FORMULA.match(text) else text


def _records(problem: Problem, result: Result) -> Iterator[dict[str, Any]]:
    fit = problem.fit.formula if isinstance(problem.fit, Fit) else problem.fit
    yield {
        "kind": "objective",
        "name": problem.name,
        "value": result.objective,
        "expression": problem.minimize or problem.maximize or fit,
        "satisfied": result.feasible,
    }
    for name in problem.variables:
        for row in variable_rows(problem, result, name):
            yield {"kind": "variable", **row._asdict()}
    for name, value in result.definitions.items():
        yield from ({"kind": "definition", **row._asdict()} for row in rows_of(name, value))
    yield from ({"kind": "constraint", **dict(report)} for report in result.constraints)
