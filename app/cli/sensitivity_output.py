"""The sensitivity report in the terminal: reduced costs, and a linear program's ranges."""

from collections.abc import Iterator

from rich.console import Console

from app.cli.array_output import MOST_ROWS, Cells, left, print_table, right
from app.cli.result_rows import variable_rows
from app.cli.terminal import plain
from cpso.figures import figure
from cpso.schema.problem import Problem
from cpso.schema.result import Result

_DIGITS = 6
_SEE = "--all-constraints"


def print_sensitivity(console: Console, problem: Problem, result: Result, in_full: bool) -> None:
    if result.sensitivity_omitted:
        console.print(
            f"\nFor reduced costs, and a linear program's ranges: see {_SEE}", style="dim"
        )
    if result.reduced_costs is None:
        return
    rows = [row for name in problem.variables for row in variable_rows(problem, result, name)]
    headings = ["Reduced cost"]
    if result.cost_ranges:
        headings += ["Cost", "Optimal from", "to"]
    else:
        rows = [row for row in rows if row.reduced_cost]
    cells: Iterator[Cells] = (
        [
            plain(row.name),
            figure(row.reduced_cost, _DIGITS),
            *([figure(row.cost, _DIGITS), *_ends(row.cost_range)] if result.cost_ranges else []),
        ]
        for row in rows
    )
    most = len(rows) if in_full else MOST_ROWS
    print_table(console, [left("Variable"), *right(*headings)], cells, len(rows), _SEE, most)

    reports = [report for report in result.constraints if report.price_range]
    if len(reports) > MOST_ROWS and not in_full:
        reports.sort(key=lambda report: not report.active)
    cells = (
        [
            plain(report.name),
            *(figure(number, _DIGITS) for number in (report.shadow_price, report.limit)),
            *_ends(report.price_range),
        ]
        for report in reports
    )
    columns = [left("Constraint"), *right("Shadow price", "Limit", "Holds from", "to")]
    print_table(console, columns, cells, len(reports), _SEE, len(reports) if in_full else MOST_ROWS)


def _ends(ends: list[float | None] | None) -> list[str]:
    if ends is None:
        return ["-", "-"]
    return ["unlimited" if end is None else figure(end, _DIGITS) for end in ends]
