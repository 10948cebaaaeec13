"""How long work lets a cancel or the time limit break in."""

from collections.abc import Callable

Pause = Callable[[], None]
"""Is called between pieces of work, and may raise to end it."""


def never() -> None:
    """The pause of work that nobody interrupts."""
