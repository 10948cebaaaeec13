"""Progress entries and swarm frames, thinned as they are made so that none is ever taken back."""

from cpso.result import Frame, Progress

_EVERY_ENTRY_UNTIL = 1000
_ENTRIES_PER_DOUBLING = 128  # so 3,600 entries hold a billion generations
_EVERY_FRAME_UNTIL = 100
_FRAMES_PER_DOUBLING = 25
PARTICLES_IN_A_FRAME = 60


def _is_kept(generation: int, dense: int, per_doubling: int) -> bool:
    if generation <= dense:
        return True
    return generation % max(2 ** (generation.bit_length() - 1) // per_doubling, 1) == 0


def keeps_entry(generation: int) -> bool:
    return _is_kept(generation, _EVERY_ENTRY_UNTIL, _ENTRIES_PER_DOUBLING)


def keeps_frame(generation: int) -> bool:
    return _is_kept(generation, _EVERY_FRAME_UNTIL, _FRAMES_PER_DOUBLING)


class Batch:
    """History that the observer has not been given yet."""

    def __init__(self) -> None:
        self.entries: list[Progress] = []
        self.frames: list[Frame] = []
