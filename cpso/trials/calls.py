"""How a user's function is called for a trial. It loads no solver, so a client can use it."""

import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from typing import Any

import numpy as np

Evaluate = Callable[[dict[str, Any]], Any]

NO_NUMBER = "An output is null, or is not a finite number."


class TrialFailed(Exception):
    """For an `evaluate` function to raise. Its text becomes the trial's error as it is."""


class EndsTheSearch(Exception):
    """For an `evaluate` function that finds the problem itself to be wrong."""


NOT_THE_POINTS_FAULT = BrokenExecutor, EndsTheSearch
"""These are raised to the caller, where any other exception fails one trial."""


def with_arrays(x: dict[str, Any]) -> dict[str, Any]:
    """A point as an `evaluate` function gets it: with a NumPy array in place of each list."""

    def converted(value: Any) -> Any:
        if isinstance(value, dict):
            return with_arrays(value)
        if not isinstance(value, list):
            return value
        array = np.array(value)
        return [converted(row) for row in value] if array.dtype == object else array

    return {name: converted(value) for name, value in x.items()}


def width_of(executor: Executor) -> int:
    """How many calls it runs at once. Only the standard library's pools and their like say."""
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def error_text(error: Exception) -> str:
    """What is told for a trial whose evaluation raised this."""
    return str(error) if isinstance(error, TrialFailed) else f"{type(error).__name__}: {error}"
