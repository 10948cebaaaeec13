"""Dates in ISO form, as numbers of days."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from cpso.model.arrays import Floats

_FIRST_DAY = datetime(1970, 1, 1, tzinfo=UTC)  # day 0, as in NumPy
# With the year first, the order is never in doubt, whatever stands between the parts.
_DATE = re.compile(r"([0-9]{4})([-/.])([0-9]{1,2})\2([0-9]{1,2})(?:[T ]([0-9]{1,2}):(.{2,30}))?")


def day_of(word: str) -> float:
    """NaN if it is no date. A time is a fraction of a day, and is in UTC unless it has a zone."""
    if not (parts := _DATE.fullmatch(word)):
        return math.nan
    year, _, month, day, hour, rest = parts.groups()
    time = f"T{hour:0>2}:{rest}" if hour else ""
    try:
        moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{time}")
    except ValueError:
        return math.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _FIRST_DAY) / timedelta(days=1)


def is_date(word: str) -> bool:
    return not math.isnan(day_of(word))


def days_of(words: Sequence[str]) -> Floats:
    known = {word: day_of(word) for word in set(words)}
    return np.array([known[word] for word in words], dtype=float)
