"""A result's numbers one by one, under their labels, with what the problem declares of them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from cpso.model.labels import normal
from cpso.schema.problem import Problem, Variable
from cpso.schema.result import Result


class Row(NamedTuple):
    """One number of a variable, an output or a definition."""

    name: str
    value: float | None
    lower: float | None = None
    upper: float | None = None
    standard_error: float | None = None
    reduced_cost: float | None = None
    cost: float | None = None
    cost_range: list[float | None] | None = None


def members(value: Any) -> list[tuple[str, Any]]:
    """The first dimension of an array, by label or by position. Empty for a number."""
    if isinstance(value, list):
        return [(str(position), inner) for position, inner in enumerate(value)]
    return list(value.items()) if isinstance(value, Mapping) else []


def rows_of(name: str, value: Any, *beside: Any, index: tuple[str, ...] = ()) -> Iterator[Row]:
    """`beside` has Row's further fields, each a number or nested as `value` may be."""
    if not isinstance(value, list | Mapping):
        yield Row(f"{name}[{','.join(index)}]" if index else name, value, *beside)
        return
    labels, inners = zip(*members(value), strict=True) if value else ((), ())
    columns = [_along(labels, other) for other in beside]
    for label, inner, *others in zip(labels, inners, *columns, strict=True):
        yield from rows_of(name, inner, *others, index=(*index, label))


def _along(labels: tuple[str, ...], given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        by_label = {normal(label): inner for label, inner in given.items()}
        return [by_label.get(normal(label)) for label in labels]
    return given if isinstance(given, list) else [given] * len(labels)


def variable_rows(problem: Problem, result: Result, name: str) -> Iterator[Row]:
    errors = result.fit.standard_errors if result.fit else None
    like_x = errors, result.reduced_costs, result.costs, result.cost_ranges
    beside = [(values or {}).get(name) for values in like_x]
    return rows_of(name, result.x[name], *_bounds(problem.variables[name]), *beside)


def _bounds(declared: Variable | tuple[object, object]) -> tuple[object, object]:
    if not isinstance(declared, Variable):
        return declared
    implied = declared.values or ([0, 1] if declared.type == "binary" else [])
    return (
        min(implied, default=None) if declared.lower is None else declared.lower,
        max(implied, default=None) if declared.upper is None else declared.upper,
    )


def front_columns(problem: Problem, result: Result) -> Iterator[str]:
    """The names of the objectives, and then of the variables' elements."""
    yield from (goal.name or f"f{k}" for k, goal in enumerate(problem.objectives or [], 1))
    yield from (row.name for item in result.x.items() for row in rows_of(*item))


def front_rows(result: Result) -> Iterator[list[float | None]]:
    for point in result.front or []:
        values = (row.value for item in point.x.items() for row in rows_of(*item))
        yield [*point.objectives, *values]
