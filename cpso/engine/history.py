"""Progress entries and swarm frames, thinned as they are made so that none is ever taken back.

They become JSON a batch at a time: building an object for each would cost a tenth of a generation.
"""

from pydantic_core import to_json

from cpso.engine.core.run import Run
from cpso.engine.observer import Line
from cpso.model.arrays import Floats
from cpso.schema.result import Progress

_EVERY_ENTRY_UNTIL = 1000
_ENTRIES_PER_DOUBLING = 128  # so 3,600 entries hold a billion generations
_EVERY_FRAME_UNTIL = 64
_FRAMES_PER_DOUBLING = 8
_PARTICLES_IN_A_FRAME = 60

Moment = tuple[int, int, float, float, float, float]
"""The generation, evaluations, elapsed time, objective, violation and bound."""


def _stride(generation: int, dense_until: int, per_doubling: int) -> int:
    return 1 if generation <= dense_until else (1 << generation.bit_length() - 1) // per_doubling


def _entry_after(generation: int) -> int:
    stride = _stride(generation + 1, _EVERY_ENTRY_UNTIL, _ENTRIES_PER_DOUBLING)
    return generation + stride - generation % stride


def _keeps_frame(generation: int) -> bool:
    """Always one that has an entry."""
    return generation % _stride(generation, _EVERY_FRAME_UNTIL, _FRAMES_PER_DOUBLING) == 0


class History:
    """What the observer has not been given yet."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.draws = run.model.program.domain.size == 2
        self.next_entry = 0
        """The next generation to `record`."""
        self._last_entry = -1
        self._moments: list[Moment] = []
        self._frames: list[tuple[int, Floats, Floats]] = []

    def _now(self, elapsed: float) -> Moment:
        run, best = self.run, self.run.incumbent
        return run.generation, run.evaluations, elapsed, best.objective, best.violation, run.bound

    def _entries(self, moments: list[Moment]) -> list[Line]:
        sense, tolerance = self.run.model.sense, self.run.settings.tolerance
        entries = [
            {
                "generation": generation,
                "evaluations": evaluations,
                "elapsed": elapsed,
                "objective": sense * objective + 0.0,
                "violation": violation,
                "feasible": violation <= tolerance,
                "bound": sense * (min(bound, objective) if violation <= tolerance else bound) + 0.0,
            }
            for generation, evaluations, elapsed, objective, violation, bound in moments
        ]
        lines = to_json(entries, inf_nan_mode="null")[1:-1].replace(b"},{", b"}\n{").splitlines()
        return [(moment[0], line) for moment, line in zip(moments, lines, strict=True)]

    def progress(self, elapsed: float) -> Progress:
        return Progress.model_validate_json(self._entries([self._now(elapsed)])[0][1])

    def record(self, elapsed: float, positions: Floats | None) -> None:
        generation = self._last_entry = self.run.generation
        self._moments.append(self._now(elapsed))
        self.next_entry = _entry_after(generation)
        if self.draws and positions is not None and _keeps_frame(generation):
            in_units = self.run.model.variables.in_user_units
            self._frames.append(
                (
                    generation,
                    in_units(positions[:_PARTICLES_IN_A_FRAME]),
                    in_units(self.run.incumbent.x),
                )
            )

    def close(self, elapsed: float) -> None:
        """The last generation has an entry, whatever the thinning."""
        if self._last_entry != self.run.generation:
            self._moments.append(self._now(elapsed))

    def take(self) -> tuple[list[Line], list[Line]]:
        entries, frames = self._entries(self._moments), [_frame(*shot) for shot in self._frames]
        self._moments, self._frames = [], []
        return entries, frames


def _frame(generation: int, positions: Floats, best: Floats) -> Line:
    frame = {"generation": generation, "positions": positions.tolist(), "best": best.tolist()}
    return generation, to_json(frame, inf_nan_mode="null")
