"""Rows that sum up the others, and remarks below a table. Neither is data.

A row is left out only on two signs together: its numbers are the sums or the means of other rows,
and its label says so or is missing. On one sign alone it is kept. Either way a note says so.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpso.formats.tables.failed_cells import is_formula
from cpso.formats.tables.grid import Grid
from cpso.formats.tables.numerals import is_number
from cpso.model.arrays import Floats, Mask

_TOTAL = (
    r"(?:sub[- ]?|grand[- ]?)?tota(?:l|ls|le|les|li|al|lt|ux)|sums?|summ?a|(?:zwischen)?summe|somme"
    r"|som[am]?|gesamt\w*|insgesamt|razem|celkem|toplam|yhteensä|итого|всего|[合总總小][计計]|[σ∑]"
)
_IS_A_TOTAL = re.compile(rf"\W*(?:{_TOTAL})\W*", re.IGNORECASE)
_MEAN = r"averages?|avg|mean|overall|mittelwert|durchschnitt|moyenne|promedio|media"
_IS_A_MEAN = re.compile(rf"\W*(?:{_MEAN})\W*", re.IGNORECASE)
_MAY_BE_A_TOTAL = re.compile(
    rf"(?<!\w)(?:{_TOTAL}|{_MEAN}|tot|all|alle|combined|together)(?!\w)", re.IGNORECASE
)
_BEGINS_AS_A_TOTAL = re.compile(r"(grand |sub)?total[es]?\b|(average|mean)\W*$", re.IGNORECASE)
_SUMMING_FORMULA = re.compile(r"=\s*(?:SUM|SUBTOTAL|AVERAGE)\(", re.IGNORECASE)
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789")
_NO_LABELS = {"", "-", "–", "—", "=", "*"}
_DECIMALS = re.compile(r"[.,]([0-9]+)")

_SAMPLE_ROWS = 15  # that decide whether a column holds numbers
_LONGEST_LABEL = 60
_MOST_SUSPECTS = 2000  # each is examined by itself; a table with more has no plain subtotals
_MOST_REMARKS = 10
_ROUNDING = 1e-9  # of the sizes of the terms: what adding in floating point may lose
_SHOWN_ROUNDING = 0.01  # of a total: the most that is put down to digits that were not saved
_ENOUGH_CELLS = 3  # summed, for a match to be more than chance: 1, 2, 3 is no total
_PLACES_IN_A_NOTE = 5


def without_totals(grid: Grid) -> Grid:
    """The grid with its rows of data only, and with notes on what was left out or is in doubt."""
    of_numbers = [k for k, cells in enumerate(grid.columns) if _holds_numbers(cells)]
    if not of_numbers or len(grid.lines) < 2:
        return grid
    sheet = _Sheet(grid, of_numbers)
    totals, doubtful = sheet.totals()
    remarks = _remarks(grid, totals)
    if len(totals) + len(remarks) == len(grid.lines):
        return grid
    if totals:
        grid.notes.append(
            f"Left out as {'a total' if len(totals) == 1 else 'totals'} of the other rows: "
            f'{sheet.places(totals)}. To read every row as data, give "keep_totals": true.'
        )
    if doubtful:
        grid.notes.append(
            f"Read as data, though it looks like a total: {sheet.places(doubtful)}. If it sums up "
            'the others, remove it. If not, "keep_totals": true ends this warning.'
        )
    if remarks:
        grid.notes.append(f"Left out as a remark below the table: {sheet.places(remarks)}.")
    return grid.without({*totals, *remarks})


def _holds_numbers(cells: Sequence[str]) -> bool:
    sample = list(filter(None, cells[:: max(len(cells) // _SAMPLE_ROWS, 1)]))
    return 2 * sum(map(is_number, sample)) > len(sample) - sum(map(is_formula, sample))


def _remarks(grid: Grid, totals: list[int]) -> list[int]:
    """The last rows, if each is one cell of text and they come after a total or an empty line."""
    first = count = len(grid.lines)
    while first > max(count - _MOST_REMARKS, 1) and len(grid.columns) > 1:
        filled = [cell for column in grid.columns if (cell := column[first - 1])]
        if len(filled) != 1 or is_number(filled[0]) or first - 1 in totals:
            break
        first -= 1
    for row in range(first, count):
        if row - 1 in totals or grid.lines[row] > grid.lines[row - 1] + 1:
            return list(range(row, count))
    return []


@dataclass(frozen=True)
class _Match:
    """How a row's numbers compare with those of some other rows."""

    summed: int = 0
    """The other rows' cells that it is the sum of."""
    averaged: int = 0
    agreeing: int = 0
    """Its own cells that are such a sum or mean."""


class _Sheet:
    """The numbers of a grid as one matrix, with each row's label."""

    def __init__(self, grid: Grid, of_numbers: list[int]) -> None:
        self.grid, self.of_numbers = grid, of_numbers
        self.numbers = np.column_stack([grid.likeliest_numbers(k) for k in of_numbers])
        self.filled = ~np.isnan(self.numbers)
        self.numbers[~self.filled] = 0
        self.labels: dict[int, str] = {}
        """Of the rows that have a word like 'total'."""
        for cells in grid.columns:
            for row, cell in _total_like(cells):
                self.labels.setdefault(row, cell)
        self.is_unlabelled = self._unlabelled()

    def _unlabelled(self) -> Mask:
        """Rows without the name, the date or the first number that most rows have."""
        columns = self.grid.columns
        of_text = [k for k in range(len(columns)) if k not in self.of_numbers]
        unlabelled = np.zeros(len(self.numbers), dtype=bool)
        for k in {0, *of_text[:1]}:
            if 2 * columns[k].count("") < len(unlabelled):
                unlabelled |= np.array([cell in _NO_LABELS for cell in columns[k]])
        return unlabelled

    def places(self, rows: list[int]) -> str:
        def place(row: int) -> str:
            first = next(filter(None, (cells[row] for cells in self.grid.columns)), "")
            label = self.labels.get(row, "" if is_number(first) else first)
            return self.grid.place(row) + (f" ('{label[:40]}')" if label else "")

        more = len(rows) - _PLACES_IN_A_NOTE
        return ", ".join(map(place, rows[:_PLACES_IN_A_NOTE])) + f" and {more:,} more" * (more > 0)

    def totals(self) -> tuple[list[int], list[int]]:
        """The rows that surely are totals, and those that may be."""
        suspects = sorted({*self.labels, *np.flatnonzero(self.is_unlabelled).tolist()})
        if len(suspects) > _MOST_SUSPECTS:
            suspects = [*suspects[: _MOST_SUSPECTS // 2], *suspects[-_MOST_SUSPECTS // 2 :]]
        with np.errstate(all="ignore"):
            sure, doubtful = self._examine(suspects)
            doubtful.update(self._by_numbers_alone(sure), filter(self._by_label_alone, self.labels))
        return sure, sorted(doubtful.difference(sure))

    def _examine(self, suspects: list[int]) -> tuple[list[int], set[int]]:
        """Those that are totals, and those at an end that are like one in some column."""
        found, doubtful = set[int](), set[int]()
        if not suspects:
            return [], doubtful
        count = len(self.numbers)
        # A suspect may be data, such as 'All bran', or another total. Both are tried.
        for ignored in (suspects, None):
            others = sorted(found) if ignored is None else ignored
            sums = _RunningSums(self.numbers, self.filled, others)
            ends = np.array([-1, *others, count])
            for row in suspects:
                before, after = int(ends[ends < row][-1]), int(ends[ends > row][0])
                spans = [(before + 1, row), (row + 1, after), (0, row), (0, count)]
                matches = [self._match(row, *sums.over(*span, row)) for span in spans]
                if any(self._is_total(row, match) for match in matches):
                    found.add(row)
                elif self._is_at_an_end(row, suspects) and row not in self.labels:
                    doubtful |= {row for match in matches if match.summed + match.averaged > 1}
        return sorted(found), doubtful

    def _is_at_an_end(self, row: int, suspects: list[int]) -> bool:
        """Or followed only by other suspects, and by remarks."""
        below = range(row + 1, min(row + 1 + _MOST_REMARKS, len(self.numbers)))
        return not row or all(k in suspects or not self.filled[k].any() for k in below)

    def _match(self, row: int, sums: Floats, sizes: Floats, counts: Floats) -> _Match:
        own, room = self.numbers[row], _ROUNDING * sizes
        shown = np.array([_last_digit(self.grid.columns[k][row]) for k in self.of_numbers])
        # Whole numbers are seldom rounded ones, so only a plain label allows them to be.
        may_round = (shown < 1) | bool(_IS_A_TOTAL.fullmatch(self.labels.get(row, "")))
        limit, is_telling = _SHOWN_ROUNDING * np.abs(own), self.filled[row] & (own != 0)
        is_sum = np.abs(own - sums) <= room + np.minimum(may_round * shown * np.sqrt(counts), limit)
        is_mean = np.abs(own - sums / counts) <= room / counts + np.minimum(shown / 2, limit)
        is_sum, is_mean = is_sum & is_telling, is_mean & is_telling & (counts > 1)
        agreeing = is_sum | is_mean | (self.filled[row] & (own == 0) & (sums == 0))
        return _Match(int(counts[is_sum].sum()), int(counts[is_mean].sum()), int(agreeing.sum()))

    def _is_total(self, row: int, match: _Match) -> bool:
        cells = int(self.filled[row].sum())
        label = self.labels.get(row, "")
        if not cells:
            return any(_SUMMING_FORMULA.match(self.grid.columns[k][row]) for k in self.of_numbers)
        if _IS_A_TOTAL.fullmatch(label):
            return match.summed > 0
        if label:
            terms = match.summed + match.averaged * bool(_IS_A_MEAN.fullmatch(label))
            return terms > 1 and 2 * match.agreeing > cells
        return match.summed >= _ENOUGH_CELLS and 2 * match.agreeing >= cells

    def _by_label_alone(self, row: int) -> bool:
        label, is_last = self.labels[row], row == len(self.numbers) - 1
        return bool(_IS_A_TOTAL.fullmatch(label) or (is_last and _BEGINS_AS_A_TOTAL.match(label)))

    def _by_numbers_alone(self, sure: list[int]) -> list[int]:
        """Rows with a name of their own, whose numbers are the sums of the others' all the same."""
        numbers = self.numbers
        numbers[sure] = 0
        room = _ROUNDING * np.abs(numbers).sum(axis=0)
        count, cells = len(numbers) - len(sure), (numbers != 0).sum(axis=1)
        rows = np.arange(len(numbers))
        is_at_an_end = (rows == 0) | (rows == rows[-1])
        suspicious = np.zeros(len(numbers), dtype=bool)
        for sums, terms in ((numbers.sum(axis=0), count - 1), (numbers.cumsum(axis=0), rows)):
            agreeing = ((np.abs(2 * numbers - sums) <= room) & (numbers != 0)).sum(axis=1)
            # One column matches by chance in any long list of small numbers.
            is_enough = (agreeing > 1) | (is_at_an_end & (cells == 1) & (terms >= _ENOUGH_CELLS))
            is_most = (agreeing == cells) | ((3 * agreeing >= 2 * cells) & is_at_an_end)
            is_long = (terms >= _ENOUGH_CELLS) | (is_at_an_end & (terms > 1))
            has_a_false_zero = (self.filled & (numbers == 0) & (np.abs(sums) > room)).any(axis=1)
            found = is_enough & is_most & is_long & ~has_a_false_zero
            suspicious |= found & (found.sum() == 1)  # several are a pattern, as in a matrix of 1s
        return [int(row) for row in np.flatnonzero(suspicious)]


class _RunningSums:
    """Each column's sum, sum of sizes and count over any run of rows, without the ignored ones."""

    def __init__(self, numbers: Floats, filled: Mask, ignored: list[int]) -> None:
        self._sums = np.zeros((len(numbers) + 1, 3, numbers.shape[1]))
        self._sums[1:, 0], self._sums[1:, 1], self._sums[1:, 2] = numbers, np.abs(numbers), filled
        self._sums[1:][ignored] = 0
        np.cumsum(self._sums, axis=0, out=self._sums)

    def over(self, start: int, stop: int, apart_from: int) -> Floats:
        sums: Floats = self._sums[stop] - self._sums[start]
        if start <= apart_from < stop:
            sums -= self._sums[apart_from + 1] - self._sums[apart_from]
        return sums


def _total_like(cells: Sequence[str]) -> list[tuple[int, str]]:
    # Without their digits, the cells of a long column are often only a few different words.
    kinds = set("\n".join(cells).translate(_WITHOUT_DIGITS).split("\n"))
    if not any(map(_MAY_BE_A_TOTAL.search, kinds)):
        return []
    words = {c for c in set(cells) if len(c) <= _LONGEST_LABEL and _MAY_BE_A_TOTAL.search(c)}
    words = {word for word in words if not is_formula(word)}
    return [(row, cell) for row, cell in enumerate(cells) if cell in words] if words else []


def _last_digit(cell: str) -> float:
    """What one unit of a number's last digit is worth."""
    decimals = _DECIMALS.findall(cell)
    return 10.0 ** -min((len(decimals[-1]) if decimals else 0) + 2 * ("%" in cell), 20)
