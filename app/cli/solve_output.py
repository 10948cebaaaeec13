"""What `cpso solve` prints. The result goes to standard output, and all else to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Self

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as RichProgress
from rich.table import Column, Table
from rich.text import Text

from cpso.schema.errors import Fault
from cpso.schema.problem import Problem, Settings, Variable
from cpso.schema.result import ConstraintReport, Progress, Result

_MOST_ROWS = 40
_NOISE = 1e-9  # a slack this small is rounding error
_LONGEST_FORMULA = 80
# Terminal escapes, the marks that reverse the direction of text, and half characters.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def _console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _text(words: str, style: str = "") -> Text:
    """Shows any text as it is, in a form that the terminal can print and will not obey."""
    one_line = re.sub(r"\s+", " ", words)
    visible = _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), one_line)
    encoding = sys.stdout.encoding or "utf-8"
    return Text(visible.encode(encoding, "backslashreplace").decode(encoding), style)


def _number(value: float | None, digits: int = 8) -> str:
    if value is None:
        return "-"
    return str(value) if isinstance(value, int) else f"{value:.{digits}g}"


def print_note(words: str) -> None:
    _console(stderr=True).print(_text(words), soft_wrap=True)


def print_faults(source: str, severity: str, faults: Iterable[Fault]) -> None:
    console, colour = _console(stderr=True), "red" if severity == "error" else "yellow"
    for fault in faults:
        words = str(fault) if fault.pointer else fault.detail
        parts = _text(f"{source}: "), (f"{severity}: ", f"bold {colour}"), _text(words)
        console.print(Text.assemble(*parts), soft_wrap=True)
        if fault.excerpt:
            console.print(Text.assemble("    ", _text(fault.excerpt, "dim")), soft_wrap=True)


class ProgressBar:
    """Fills towards whichever limit is nearer. It shows only on a terminal."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.resolved()
        console = _console(stderr=True)
        self._display = RichProgress(
            BarColumn(bar_width=20),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=not console.is_terminal,
        )
        self._task = self._display.add_task("starting", total=None)

    def __enter__(self) -> Self:
        self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._display.stop()

    def show(self, progress: Progress | None) -> None:
        if progress is None:
            self._display.update(self._task, description="waiting for a worker")
            return
        share = progress.elapsed / self._settings.time_limit
        if self._settings.generations:
            share = max(share, progress.generation / self._settings.generations)
        standing = f"best {_number(progress.objective)}"
        if not progress.feasible:
            standing = f"not feasible yet, violation {_number(progress.violation, 3)}"
        description = f"generation {progress.generation:,}, {standing}"
        self._display.update(self._task, total=1, completed=share, description=description)


def print_json(result: Result) -> None:
    print(json.dumps(json.loads(result.model_dump_json()), indent=2))


def print_result(problem: Problem, result: Result) -> None:
    console = _console()
    if not result.feasible:
        headline = Text("NO FEASIBLE POINT FOUND", "bold red")
    elif result.stop_reason == "unbounded":
        headline = Text("UNBOUNDED", "bold yellow")
    else:
        extreme = "lowest" if problem.maximize is None else "highest"
        headline = Text(f"{extreme} objective found {_number(result.objective, 10)}", "bold green")
    console.print(Text.assemble(_text(f"{problem.name or 'Result'}: ", "bold"), headline))
    console.print(_text(result.message))

    count = sum(np.size(value) for value in result.x.values())
    columns = _left("Variable"), *_right("Value", "Lower", "Upper"), _left("")
    _print_table(console, columns, _variable_rows(problem, result), count)
    if constraints := result.constraints:
        if len(constraints) > _MOST_ROWS:
            constraints = sorted(constraints, key=lambda row: (row.satisfied, not row.active))
        names = _left("Constraint"), _left("Formula")
        columns = *names, *_right("Slack", "Shadow price"), Column("", no_wrap=True)
        count = len(constraints) + result.constraints_omitted
        _print_table(
            console, columns, map(_constraint_row, constraints, [None, *constraints]), count
        )
    console.print(
        f"\n{result.generations:,} generations, {result.evaluations:,} evaluations, "
        f"{result.elapsed:.2f} s, method {problem.settings.method}, seed {result.seed}",
        style="dim",
    )


def _left(header: str) -> Column:
    return Column(header, overflow="fold")


def _right(*headers: str) -> list[Column]:
    return [Column(header, justify="right", no_wrap=True) for header in headers]


def _print_table(
    console: Console, columns: Iterable[Column], rows: Iterator[list[Text | str]], count: int
) -> None:
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in islice(rows, _MOST_ROWS):
        table.add_row(*row)
    console.print()
    console.print(table)
    if count > _MOST_ROWS:
        console.print(f"and {count - _MOST_ROWS:,} more: see --json", style="dim")


def _variable_rows(problem: Problem, result: Result) -> Iterator[list[Text | str]]:
    for name, declared in problem.variables.items():
        values = np.asarray(result.x[name])
        bounds = [np.array(bound, dtype=float) for bound in _bounds(declared)]
        for index in np.ndindex(values.shape):
            value = values[index].item()
            lower, upper = (bound[index if bound.ndim else ()].item() for bound in bounds)
            yield [
                _text(f"{name}[{','.join(map(str, index))}]" if index else name),
                Text(_number(value), "bold"),
                *(_number(None if np.isnan(bound) else bound) for bound in (lower, upper)),
                "at lower" if value == lower else "at upper" if value == upper else "",
            ]


def _bounds(declared: Variable | tuple[object, object]) -> tuple[object, object]:
    if not isinstance(declared, Variable):
        return declared
    implied = declared.values or ([0, 1] if declared.type == "binary" else [])
    return (
        min(implied, default=None) if declared.lower is None else declared.lower,
        max(implied, default=None) if declared.upper is None else declared.upper,
    )


def _constraint_row(report: ConstraintReport, above: ConstraintReport | None) -> list[Text | str]:
    # The members of a family share one formula, which is shown once.
    formula = "" if above and above.expression == report.expression else report.expression
    if len(formula) > _LONGEST_FORMULA:
        formula = formula[: _LONGEST_FORMULA - 3] + "..."
    state = Text("active" if report.active else "")
    return [
        _text(report.name),
        _text(formula),
        _number(0 if report.active and abs(report.slack or 0) < _NOISE else report.slack, 4),
        _number(report.shadow_price, 4),
        state if report.satisfied else Text("VIOLATED", "bold red"),
    ]
