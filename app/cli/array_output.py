"""Tables in the terminal, and arrays as a matrix or a plot where that reads better than a list."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from app.cli.result_rows import members
from app.cli.terminal import plain
from cpso.figures import figure

MOST_ROWS = 40  # about a screen
_PLOT_HEIGHT, _PLOT_WIDTH = 9, 60  # characters; with its labels it fits in 80 columns
_CELL_GAP = 3  # characters between a table's columns
_MATRIX_DIGITS = 6

Cells = Sequence[Text | str]


def left(header: str) -> Column:
    return Column(plain(header), overflow="fold")


def right(*headers: str) -> list[Column]:
    return [Column(plain(header), justify="right", no_wrap=True) for header in headers]


def print_table(
    console: Console,
    columns: Iterable[Column],
    rows: Iterable[Cells],
    count: int,
    see: str = "--csv or --json",
    most: int = MOST_ROWS,
) -> None:
    if not count:
        return
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in islice(rows, most):
        table.add_row(*row)
    console.print()
    console.print(table)
    if count > most:
        console.print(f"and {count - most:,} more: see {see}", style="dim")


def print_grid(console: Console, lines: Sequence[Sequence[str]], count: int, most: int) -> None:
    """Of labelled rows of numbers under their headings, as many columns as there is room for."""
    widths = [max(plain(cell).cell_len for cell in column) for column in zip(*lines, strict=True)]
    ends = np.cumsum(np.add(widths, _CELL_GAP)) - _CELL_GAP
    shown = max(int(ends.searchsorted(console.width, "right")), 2)
    (corner, *headings), *rows = (line[:shown] for line in lines)
    cells = ([plain(cell) for cell in row] for row in rows)
    print_table(console, [left(corner), *right(*headings)], cells, count, most=most)
    if len(widths) > shown:
        console.print(f"and {len(widths) - shown:,} more columns: see --csv or --json", style="dim")


def has_a_picture(value: Any) -> bool:
    """Whether it is a matrix, or a long vector without labels."""
    if not (rows := members(value)):
        return False
    if cells := members(rows[0][1]):
        return not members(cells[0][1])
    return isinstance(value, list) and len(value) > MOST_ROWS and None not in value


def print_picture(console: Console, name: str, value: Any) -> None:
    rows = members(value)
    if not (cells := members(rows[0][1])):
        _print_plot(console, name, value)
        return
    lines = [[name, *(label for label, _ in cells)]]
    for label, row in rows[:MOST_ROWS]:
        lines.append([label, *(figure(number, _MATRIX_DIGITS) for _, number in members(row))])
    print_grid(console, lines, len(rows), MOST_ROWS)


def _print_plot(console: Console, name: str, values: list[float]) -> None:
    """Each column marks every height that one of its elements has, so no spike is lost."""
    low, high, width = min(values), max(values), min(len(values), _PLOT_WIDTH)
    last = f"{name}[{len(values) - 1}]"
    console.print()
    if figure(low) == figure(high):
        console.print(plain(f"{name}[0] to {last} are all {figure(low)}"))
        return
    # Halved, since the distance between two floats may be too large for one.
    shares = (high / 2 - np.array(values, dtype=float) / 2) / (high / 2 - low / 2)
    marks = np.full((_PLOT_HEIGHT, width), " ")
    columns = np.arange(len(values)) * width // len(values)
    marks[np.rint(shares * (_PLOT_HEIGHT - 1)).astype(int), columns] = "*"
    labels = [figure(high, _MATRIX_DIGITS), *[""] * (_PLOT_HEIGHT - 2), figure(low, _MATRIX_DIGITS)]
    margin = max(map(len, labels))
    console.print(plain(f"{name}[0] to {last}, whose values --csv and --json list", "bold"))
    for label, line in zip(labels, marks, strict=True):
        console.print(f"{label:>{margin}} |{''.join(line).rstrip()}", no_wrap=True)
