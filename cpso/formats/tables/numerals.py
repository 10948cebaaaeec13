"""The numbers in a column of text, with either decimal mark."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Mark = Literal[".", ","]
MARKS: tuple[Mark, Mark] = (".", ",")

_LONGEST = 64  # characters; more is prose, and would only make the patterns below backtrack
_MONEY = r"(?:[$€£¥₹]|EUR|USD|GBP|CHF)?"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?{_MONEY} ?(?P<minus>-)?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.])?)"
    rf"(?:[eE](?P<power>[-+]?[0-9]{{1,3}}))? ?(?P<percent>%)?{_MONEY}(?P<after>-)?(?(open)\))"
)
_PLAIN_FORMS = str.maketrans("−–\u00a0\u202f\u2009’", "--   '") | {
    wide: wide - ord("！") + ord("!")
    for wide in range(ord("！"), ord("～"))  # East Asian forms
}
_LAKHS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # as India groups digits
_DIGITS = {
    ".": re.compile(r"([0-9]*|[1-9][0-9]{0,2}(?:[, '][0-9]{3})+|" + _LAKHS + r")(?:\.([0-9]*))?"),
    ",": re.compile(r"([0-9]*|[1-9][0-9]{0,2}(?:[. '][0-9]{3})+)(?:,([0-9]*))?"),
}
_ONLY = {mark: re.compile(rf"[-+0-9eE\n{mark}]*") for mark in MARKS}
_NOT_THOUSANDS = re.compile(r"^(?![-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$)[^.,\n]*[.,]", re.MULTILINE)
_ENDS_IN_ZERO = re.compile(r"[.,][0-9][0-9]0")
_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Readings:
    """A column under each decimal mark, with NaN where a cell is no number."""

    under: dict[Mark, NDArray[np.float64]]

    def only(self, mark: Mark) -> NDArray[np.bool_]:
        """The cells that are numbers under this mark only."""
        other = self.under["," if mark == "." else "."]
        return ~np.isnan(self.under[mark]) & np.isnan(other)

    @property
    def either(self) -> NDArray[np.float64]:
        """NaN only where a cell is no number under any mark."""
        return np.fmax(self.under["."], self.under[","])

    @property
    def differing(self) -> NDArray[np.bool_]:
        """The cells that are a different number under each, as 1,250 is."""
        return np.abs(self.under["."] - self.under[","]) > 0


def marks_shown(columns: list[Readings]) -> list[Mark]:
    """Those that some cell cannot be read without, with the commoner first."""
    votes = {mark: sum(int(column.only(mark).sum()) for column in columns) for mark in MARKS}
    return sorted((mark for mark in MARKS if votes[mark]), key=lambda mark: -votes[mark])


def looks_like_thousands(cells: Sequence[str], readings: Readings) -> bool:
    """As 1.200 beside 40 does. With three fixed decimals 40 would have them too, and without,
    1.200 would not end in 0."""
    has_bare_numbers = (readings.under["."] == readings.under[","]).any()
    marked = (cells[row] for row in np.flatnonzero(readings.differing).tolist())
    return bool(has_bare_numbers) and any(_ENDS_IN_ZERO.search(cell) for cell in marked)


def read_cell(cell: str) -> tuple[float, float]:
    """With a decimal point, and with a decimal comma."""
    dressed = len(cell) <= _LONGEST and _DRESSED.fullmatch(cell.translate(_PLAIN_FORMS))
    if not dressed:
        truth = _TRUTHS.get(cell.lower(), math.nan)
        return truth, truth
    minuses = [dressed["open"], dressed["sign"] == "-", dressed["minus"], dressed["after"]]
    count = sum(map(bool, minuses))
    power = int(dressed["power"] or 0) - 2 * bool(dressed["percent"])

    def under(mark: str) -> float:
        digits = _DIGITS[mark].fullmatch(dressed["digits"])
        if not digits or not (digits[1] or digits[2]) or count > 1:
            return math.nan
        whole = re.sub("[^0-9]", "", digits[1])
        number = float(f"{'-' * count}0{whole}.{digits[2] or 0}e{power}")
        return number if math.isfinite(number) else math.nan

    return under("."), under(",")


def is_number(cell: str) -> bool:
    return not all(map(math.isnan, read_cell(cell)))


def read_column(cells: Sequence[str]) -> Readings:
    if (plain := _plain_column(cells)) is not None:
        return plain
    known = {cell: read_cell(cell) for cell in set(cells)}
    both = np.array([known[cell] for cell in cells]).reshape(-1, 2)
    return Readings({".": both[:, 0], ",": both[:, 1]})


def _plain_column(cells: Sequence[str]) -> Readings | None:
    """The usual case, without Python work for each cell: bare numbers that settle their mark."""
    text = "\n".join(cells)
    mark: Mark = "," if "," in text else "."
    has_mark = mark in text
    if not _ONLY[mark].fullmatch(text) or (has_mark and not _NOT_THOUSANDS.search(text)):
        return None
    try:
        plain = [cell or "nan" for cell in text.replace(",", ".").split("\n")]
        values = np.array(plain, dtype=float)
    except ValueError:
        return None
    if values.size != len(cells):
        return None
    values[np.isinf(values)] = np.nan
    other = np.where([mark in cell for cell in cells], np.nan, values) if has_mark else values
    return Readings({each: values if each == mark else other for each in MARKS})
