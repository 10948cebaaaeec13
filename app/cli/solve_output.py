"""The result as `cpso solve` prints it: the verdict first, and then the numbers."""

import json
from typing import Any

from rich.console import Console
from rich.table import Column
from rich.text import Text

from app.cli.array_output import (
    MOST_ROWS,
    Cells,
    has_a_picture,
    left,
    print_grid,
    print_picture,
    print_table,
    right,
)
from app.cli.result_rows import Row, front_columns, front_rows, rows_of, variable_rows
from app.cli.sensitivity_output import print_sensitivity
from app.cli.terminal import new_console, plain
from cpso.figures import figure
from cpso.schema.problem import Fit, Problem
from cpso.schema.result import ConstraintReport, FitReport, Result, Verdict

_NOISE = 1e-9  # a slack this small is rounding error
_LONGEST_FORMULA = 80
_MOST_PICTURES = 6  # of variables, and again of definitions; further arrays are listed
_VERDICTS: dict[Verdict, tuple[str, str]] = {
    "optimal": ("proved optimal", "green"),
    "locally_optimal": ("local optimum", "green"),
    "feasible": ("feasible", "green"),
    "infeasible": ("PROVED INFEASIBLE", "red"),
    "unbounded": ("UNBOUNDED", "yellow"),
    "unknown": ("NO FEASIBLE POINT FOUND", "red"),
}


def print_json(result: Result) -> None:
    print(json.dumps(json.loads(result.model_dump_json()), indent=2))


def print_result(problem: Problem, result: Result, *, all_constraints: bool = False) -> None:
    console = new_console()
    title = plain(f"{problem.name or 'Result'}: ", "bold")
    console.print(Text.assemble(title, _headline(problem, result)))
    console.print(plain(result.message))
    # Unless it is proved, a fit's bound is mostly just 0, and a gap of 100% would mislead.
    has_a_bound = result.bound is not None and (not problem.fit or result.verdict == "optimal")
    if has_a_bound and result.feasible and _has_one_objective(problem):
        gap = "" if result.gap is None else f", gap {figure(100 * result.gap, 2)}%"
        console.print(f"Bound {figure(result.bound, 10)}{gap}")
    _print_conflict(console, result)
    if result.fit:
        console.print(_fit_summary(result.fit))
    if result.front:
        _print_front(console, problem, result)
    _print_variables(console, problem, result)
    _print_values(console, "Output", result.outputs or {})
    _print_values(console, "Definition", result.definitions)
    _print_constraints(console, result, all_constraints)
    print_sensitivity(console, problem, result, all_constraints)
    console.print(
        f"\n{_effort(problem, result)}, "
        f"{result.elapsed:.2f} s, method {problem.settings.method}, seed {result.seed}",
        style="dim",
    )


def _effort(problem: Problem, result: Result) -> str:
    if problem.outputs:
        return f"{result.evaluations:,} trial{'s' * (result.evaluations != 1)}"
    generations = f"{result.generations:,} generation{'s' * (result.generations != 1)}"
    return f"{generations}, {result.evaluations:,} evaluations"


def _has_one_objective(problem: Problem) -> bool:
    return bool(problem.minimize or problem.maximize or problem.fit)


def _headline(problem: Problem, result: Result) -> Text:
    words, colour = _VERDICTS[result.verdict]
    if result.feasible and result.verdict != "unbounded":
        if result.front:
            words += f", {len(result.front):,} point{'s' * (len(result.front) > 1)} on the front"
        elif problem.fit:
            is_absolute = isinstance(problem.fit, Fit) and problem.fit.loss == "absolute"
            kind = "absolute" if is_absolute else "squared"
            words += f", sum of {kind} residuals {figure(result.objective, 10)}"
        elif _has_one_objective(problem):
            words += f", objective {figure(result.objective, 10)}"
        elif not problem.objectives:
            words = "feasible, all constraints are met"
    return Text(words, f"bold {colour}")


def _print_conflict(console: Console, result: Result) -> None:
    conflict = [*result.conflict, *result.conflicting_bounds]
    if all(member in result.message for member in conflict):
        return
    heading = "These cannot all hold" if result.verdict == "infeasible" else "Not met together"
    print_table(console, [left(heading)], ([plain(c)] for c in conflict), len(conflict), "--json")


def _fit_summary(fit: FitReport) -> str:
    return (
        f"R-squared {figure(fit.r_squared, 6)}, residual standard deviation "
        f"{figure(fit.residual_sd, 4)}, degrees of freedom {fit.degrees_of_freedom:,}"
    )


def _print_front(console: Console, problem: Problem, result: Result) -> None:
    lines = [["Point", *front_columns(problem, result)]]
    for k, (point, row) in enumerate(zip(result.front or [], front_rows(result), strict=True), 1):
        lines.append([f"{k}{' *' * (point.x == result.x)}", *(figure(value, 6) for value in row)])
    print_grid(console, lines, len(lines) - 1, len(lines))
    console.print("\nAt the balanced point, marked *:")


def _print_variables(console: Console, problem: Problem, result: Result) -> None:
    def cells(row: Row) -> Cells:
        return [
            plain(row.name),
            Text(figure(row.value), "bold"),
            *([figure(row.standard_error, 4)] if result.fit else []),
            *map(figure, (row.lower, row.upper)),
            "at lower" if row.value == row.lower else "at upper" if row.value == row.upper else "",
        ]

    # A picture has no place for standard errors.
    pictured = [] if result.fit else [name for name, x in result.x.items() if has_a_picture(x)]
    pictured = pictured[:_MOST_PICTURES]
    listed = (name for name in problem.variables if name not in pictured)
    rows = [row for name in listed for row in variable_rows(problem, result, name)]
    numbers = right("Value", *(["Standard error"] if result.fit else []), "Lower", "Upper")
    print_table(console, [left("Variable"), *numbers, left("")], map(cells, rows), len(rows))
    for name in pictured:
        print_picture(console, name, result.x[name])


def _print_values(console: Console, heading: str, defined: dict[str, Any]) -> None:
    pictured = [name for name, value in defined.items() if has_a_picture(value)][:_MOST_PICTURES]
    rows = [row for name in defined if name not in pictured for row in rows_of(name, defined[name])]
    cells = ([plain(row.name), Text(figure(row.value))] for row in rows)
    print_table(console, [left(heading), *right("Value")], cells, len(rows))
    for name in pictured:
        print_picture(console, name, defined[name])


def _print_constraints(console: Console, result: Result, in_full: bool) -> None:
    reports, count = result.constraints, len(result.constraints) + result.constraints_omitted
    if len(reports) > MOST_ROWS and not in_full:
        reports = sorted(reports, key=lambda row: (row.satisfied, not row.active))
    seen: set[str] = set()

    def cells(report: ConstraintReport) -> Cells:
        # The members of a family share one formula, which is shown once.
        formula = "" if report.expression in seen else report.expression
        seen.add(report.expression)
        if len(formula) > _LONGEST_FORMULA:
            formula = formula[: _LONGEST_FORMULA - 3] + "..."
        state = Text("active" if report.active else "")
        return [
            plain(report.name),
            plain(formula),
            figure(report.value, 6),
            figure(0 if report.active and abs(report.slack or 0) < _NOISE else report.slack, 4),
            figure(report.shadow_price, 4),
            state if report.satisfied else Text("VIOLATED", "bold red"),
        ]

    names = left("Constraint"), left("Formula")
    columns = *names, *right("Value", "Slack", "Shadow price"), Column("", no_wrap=True)
    most = count if in_full else MOST_ROWS
    print_table(console, columns, map(cells, reports), count, "--all-constraints", most)
