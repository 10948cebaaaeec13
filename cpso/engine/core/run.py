"""What a search sees of its run: the evaluator, the incumbent, the counters and the clock."""

from collections.abc import Callable

import numpy as np

from cpso.analysis.structure import Structure
from cpso.engine.core.incumbent import Incumbent
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats
from cpso.model.model import Model
from cpso.model.pausing import Pause
from cpso.schema.problem import Settings
from cpso.schema.result import StopReason

_OVERRUN_SECONDS = 0.5  # half of what the time limit allows; the answer takes time too


class Stop(Exception):
    """Ends the search from wherever it is."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


class Run:
    def __init__(
        self,
        model: Model,
        settings: Settings,
        *,
        poll: Pause,
        on_generation: Callable[[Floats | None], None],
        seconds_left: Callable[[], float],
    ) -> None:
        self.model = model
        self.settings = settings
        self.target = -np.inf if settings.target is None else model.sense * settings.target
        """In the program's sense: reached by any objective at or below it."""
        self.poll = poll
        """To be called often. Raises when the run must end."""
        self.seconds_left = seconds_left
        """For native calls that cannot poll. Never a reason to search differently."""
        self._on_generation = on_generation
        self.rng = np.random.default_rng(settings.seed)
        self.generation = 0
        self.evaluations = 0
        self.evaluator = Evaluator(model.program.packed[0], poll)
        self.structure = Structure(model.program, poll)
        self.bound = -np.inf
        """In the program's sense: no feasible point is better."""
        self.incumbent = Incumbent(model.program, settings.tolerance)

    def require_time(self, seconds: float) -> None:
        """Before work that cannot poll: end the run now rather than long past its time limit."""
        if seconds > self.seconds_left() + _OVERRUN_SECONDS:
            raise Stop("time_limit")

    def consider(self, point: Floats) -> None:
        """Offer the nearest point of the domain to the incumbent."""
        point = self.model.program.domain.snap(point)
        self.incumbent.offer(point, self.evaluator.at(point))

    def evaluate(self, points: Floats) -> Floats:
        self.evaluations += len(points)
        return self.evaluator(points)

    def end_generation(self, positions: Floats | None = None) -> None:
        """Count one generation. Raises if it was the last. `positions` are the swarm's."""
        self.generation += 1
        self._on_generation(positions)
