"""Readers of the options' values, for argparse."""

import argparse
from collections.abc import Callable

_LONGEST = 1e7  # seconds: four months, and well within what the system's timers take


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"give a whole number from {least} to {most}")
        return int(text)

    return read


def seconds(text: str) -> float:
    try:
        if 0 < (value := float(text)) <= _LONGEST:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("give a number of seconds above 0, such as 90")
