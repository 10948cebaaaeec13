"""How a run talks to whoever started it."""

from dataclasses import dataclass
from typing import Literal, Protocol

from cpso.schema.result import Frame, Progress, Result

Interruption = Literal["cancel", "suspend"]
Line = tuple[int, bytes]
"""A generation, and its entry or frame as JSON."""


@dataclass(frozen=True)
class Update:
    """One batch of news. History is append-only and already thinned to a bounded length.

    A run resumed from a checkpoint repeats the generations after it, so whoever stores entries
    and frames drops those whose generation is not past the last one stored.
    """

    progress: Progress
    entry_lines: list[Line]
    frame_lines: list[Line]
    best: Result | None
    """The best point so far, when it has changed since the last update."""
    checkpoint: bytes | None
    """Everything that `run` needs to go on from here, every few seconds. Never a pickle."""
    prices: bytes | None = None
    """With a final result that leaves constraints out: what `with_all_constraints` needs."""

    @property
    def entries(self) -> list[Progress]:
        return [Progress.model_validate_json(line) for _, line in self.entry_lines]

    @property
    def frames(self) -> list[Frame]:
        return [Frame.model_validate_json(line) for _, line in self.frame_lines]


class Observer(Protocol):
    wants_checkpoints: bool

    def interruption(self) -> Interruption | None:
        """Whether to stop. Asked thousands of times a second, so it must only read a flag."""

    def update(self, update: Update) -> None:
        """Take a batch: at the start, then several times a second, and once at the end."""


class Suspended(Exception):
    """The run stopped on request, after an update that carried its checkpoint."""
