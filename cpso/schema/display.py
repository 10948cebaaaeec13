"""A result or a study for people: a few lines of text, or tables in a notebook."""

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cpso.schema.result import ConstraintReport, Evaluation, Result
    from cpso.schema.studies import Study

_TABLE_ROWS = 30  # of each table in a notebook
_STUDY_COLUMNS = 12  # elements of the best point
_TEXT_LINES = 10  # of variables, and again of warnings
_TEXT_NUMBERS = 6  # of one array
_LONGEST_CELL = 120
_LONGEST_MESSAGE = 600
_VERDICTS = {
    "optimal": "Proved optimal",
    "locally_optimal": "Local optimum",
    "feasible": "Feasible",
    "infeasible": "Proved infeasible",
    "unbounded": "Unbounded",
    "unknown": "No feasible point found",
}


def elements(name: str, value: Any, *beside: Any) -> Iterator[tuple[Any, ...]]:
    """Each number of an array with its name, and what arrays of the same shape have there."""

    def walk(index: tuple[Any, ...], inner: Any, others: list[Any]) -> Iterator[tuple[Any, ...]]:
        if not isinstance(inner, Mapping | list):
            yield (f"{name}[{','.join(map(str, index))}]" if index else name, inner, *others)
            return
        for key in inner if isinstance(inner, Mapping) else range(len(inner)):
            there = [None if other is None else other[key] for other in others]
            yield from walk((*index, key), inner[key], there)

    return walk((), value, list(beside))


def _named_elements(values: Mapping[str, Any], *beside: Any) -> Iterator[tuple[Any, ...]]:
    for name, value in values.items():
        yield from elements(name, value, *((other or {}).get(name) for other in beside))


def _figure(value: Any, digits: int = 7) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "" if value is None else str(value)


def _range(ends: Sequence[float | None] | None) -> str | None:
    if ends is None:
        return None
    return f"{_figure(ends[0], 5) or '-∞'} to {_figure(ends[1], 5) or '∞'}"


def _visible(text: str, most: int = _LONGEST_CELL) -> str:
    """On one line, with nothing in it that a terminal would obey."""
    text = " ".join(text[: 4 * most].split())
    text = text if len(text) <= most else text[: most - 1] + "…"
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def headline(result: "Result") -> str:
    parts = [_VERDICTS[result.verdict]]
    if result.front:
        parts.append(f"a front of {len(result.front):,} point{'s' * (len(result.front) > 1)}")
    elif result.feasible and result.verdict != "unbounded":
        if result.fit and result.fit.r_squared is not None:
            parts.append(f"R-squared {_figure(result.fit.r_squared, 6)}")
        parts.append(f"objective {_figure(result.objective, 10)}")
        # A fit's bound is mostly just 0, so its gap says nothing of how good it is.
        if result.gap is not None and result.verdict != "optimal" and not result.fit:
            parts.append(f"gap {100 * result.gap:.3g}%")
    return ", ".join(parts)


def point_headline(point: "Evaluation") -> str:
    state = "Feasible" if point.feasible else "Not feasible"
    return f"{state}, objective {_figure(point.objective, 10) or 'undefined'}"


def point_text(point: "Evaluation", heading: str, errors: Any = None) -> str:
    lines = [heading, _visible(point.message, _LONGEST_MESSAGE)]
    for name, value in islice(point.x.items(), _TEXT_LINES):
        lines.append(f"  {_visible(name)} = {_brief(value, (errors or {}).get(name))}")
    if (more := len(point.x) - _TEXT_LINES) > 0:
        lines.append(f"  and {more:,} more in x")
    return "\n".join(lines)


def _brief(value: Any, error: Any) -> str:
    if not isinstance(value, Mapping | list):
        return _figure(value) + ("" if error is None else f" +/- {_figure(error, 3)}")
    first = list(islice(elements("", value), _TEXT_NUMBERS + 1))
    is_plain = isinstance(value, list) and not isinstance(value[0], Mapping | list)
    shown = [
        _figure(number) if is_plain else f"{_visible(index, 40)} {_figure(number)}"
        for index, number in first[:_TEXT_NUMBERS]
    ]
    if len(first) > _TEXT_NUMBERS:
        shown.append(f"... {sum(1 for _ in elements('', value)):,} in all")
    return f"[{', '.join(shown)}]" if is_plain else ", ".join(shown)


def result_text(result: "Result") -> str:
    text = point_text(result, headline(result), result.fit and result.fit.standard_errors)
    warnings = [_visible(w.detail, _LONGEST_MESSAGE) for w in result.warnings[:_TEXT_LINES]]
    return "\n".join([text, *(f"Warning: {warning}" for warning in warnings)])


@dataclass(frozen=True)
class _Table:
    """Rows under their headings. A column in which no shown row has anything is left out."""

    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]
    omitted: int = 0

    def html(self) -> str:
        rows = iter(self.rows)
        shown = list(islice(rows, _TABLE_ROWS))
        more = sum(1 for _ in rows) + self.omitted
        kept = [k for k in range(len(self.headings)) if any(row[k] is not None for row in shown)]
        if not kept:
            return ""
        is_text = {k: any(isinstance(row[k], str) for row in shown) for k in kept}

        def line(tag: str, cells: Sequence[Any]) -> str:
            return "<tr>{}</tr>".format(
                "".join(
                    f'<{tag} style="text-align:{"left" if is_text[k] else "right"}">'
                    f"{_escaped(_figure(cells[k]))}</{tag}>"
                    for k in kept
                )
            )

        head, body = line("th", self.headings), "".join(line("td", row) for row in shown)
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return table + (f"<p>and {more:,} more</p>" if more else "")


def _escaped(text: str, most: int = _LONGEST_CELL) -> str:
    return html.escape(_visible(text, most))


def _page(heading: str, sentences: Iterable[str], tables: Iterable[_Table]) -> str:
    """The classes keep a notebook from taking the text between two dollar signs for LaTeX."""
    text = "".join(f"<p>{_escaped(sentence, _LONGEST_MESSAGE)}</p>" for sentence in sentences)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{_escaped(heading)}</strong></p>'
        f"{text}{''.join(table.html() for table in tables)}</div>"
    )


def _constraints(reports: Sequence["ConstraintReport"], omitted: int = 0) -> _Table:
    if len(reports) > _TABLE_ROWS:
        reports = sorted(reports, key=lambda report: (report.satisfied, not report.active))
    return _Table(
        ("Constraint", "Formula", "Value", "Limit", "State", "Shadow price", "Holds for limits"),
        (
            (
                *(c.name, c.expression, c.value, c.limit),
                "violated" if not c.satisfied else "active" if c.active else "met",
                *(c.shadow_price, _range(c.price_range)),
            )
            for c in reports
        ),
        omitted,
    )


def point_html(point: "Evaluation") -> str:
    tables = [
        _Table(("Variable", "Value"), _named_elements(point.x)),
        _Table(("Definition", "Value"), _named_elements(point.definitions)),
        _constraints(point.constraints),
    ]
    return _page(point_headline(point), [point.message], tables)


def result_html(result: "Result") -> str:
    errors = result.fit and result.fit.standard_errors
    beside = errors, result.reduced_costs, result.costs, result.cost_ranges
    front = result.front or []
    goals = [f"Objective {k + 1}" for k in range(len(front[0].objectives) if front else 0)]
    tables = [
        _Table(("Point", *goals), ((k, *point.objectives) for k, point in enumerate(front))),
        _Table(
            ("Variable", "Value", "Standard error", "Reduced cost", "Cost", "Optimal for costs"),
            ((*row[:-1], _range(row[-1])) for row in _named_elements(result.x, *beside)),
        ),
        _Table(("Output", "Value"), _named_elements(result.outputs or {})),
        _Table(("Definition", "Value"), _named_elements(result.definitions)),
        _constraints(result.constraints, result.constraints_omitted),
    ]
    warnings = [f"Warning: {warning.detail}" for warning in result.warnings[:_TEXT_LINES]]
    return _page(headline(result), [result.message, *warnings], tables)


def study_html(study: "Study") -> str:
    """A row for each combination: what was varied, the best objective, and the best point."""
    points = [dict(islice(_named_elements(row.x or {}), _STUDY_COLUMNS)) for row in study.rows]
    variables = list(dict.fromkeys(name for point in points for name in point))
    varied = [name for row in study.rows[:1] for name in (*row.parameters, *row.settings)]
    rows = (
        (
            *row.parameters.values(),
            *row.settings.values(),
            *(row.verdict, row.best),
            *((row.mean, row.std) if study.runs > 1 else (None, None)),
            *map(point.get, variables),
        )
        for row, point in zip(study.rows, points, strict=True)
    )
    table = _Table((*varied, "Verdict", "Best", "Mean", "Std", *variables), rows)
    done = f"{study.finished_jobs:,} of {study.total_jobs:,} runs have ended."
    return _page(study.name or "Study", [done], [table])
