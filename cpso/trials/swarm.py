"""The methods `cpso` and `penalty` for outputs: the paper's swarm, a generation to a batch."""

import numpy as np

from cpso.analysis.box import Box
from cpso.engine.core.checkpoint import State
from cpso.engine.swarm.particles import Flight, Scores, Swarm
from cpso.model.arrays import Floats
from cpso.schema.problem import Settings
from cpso.trials.archive import Sample
from cpso.trials.context import Context, Tag

_STALL_GENERATIONS = 50  # without a better point, after which a run with no budget ends


class PaperSwarm:
    """Hands out every particle of a generation, and flies when all of them have been told."""

    def __init__(self, context: Context, settings: Settings) -> None:
        assert settings.population and settings.generations, "resolved settings have both"
        self.context, self.settings, self.flight = context, settings, Flight.of(settings)
        space, rng, size = context.space, context.rng, settings.population
        self.generations = settings.generations
        if context.budget is not None:
            self.generations = min(self.generations, -(-context.budget // size))
        self.box = Box(space.middle - 0.5, space.middle + 0.5, space.lower, space.upper)
        x = np.array([space.sample(rng) for _ in range(size)])
        v = self.flight.max_velocity * rng.uniform(-1, 1, x.shape)
        self.swarm = Swarm.at(x, v, context.model.program.row_count)
        self.values = np.full((size, 1 + context.model.program.row_count), np.nan)
        self.generation = self.asked = self.told = self.last_gain = 0

    @property
    def stalled(self) -> bool:
        is_open_ended = "generations" not in self.context.model.problem.settings.model_fields_set
        return is_open_ended and self.generation - self.last_gain >= _STALL_GENERATIONS

    def ask(self) -> tuple[Floats, Tag] | None:
        if self.asked == len(self.values):
            return None
        self.asked += 1
        return self.swarm.x[self.asked - 1], [self.asked - 1]

    def tell(self, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        self.values[tag[0]] = np.nan if sample is None else sample.values
        if sample is not None and is_new:
            is_kept = self.context.space.discrete  # rounding would take away a particle's drift
            self.swarm.x[tag[0]] = np.where(is_kept, self.swarm.x[tag[0]], sample.u)
            if sample is self.context.best:
                self.last_gain = self.generation
        self.told += 1
        if self.told == len(self.values):
            self._fly()

    def _fly(self) -> None:
        swarm, program, rng = self.swarm, self.context.model.program, self.context.rng
        allowance = np.where(program.equality, self.settings.tolerance, 0.0)
        scores = Scores.of(self.values, program.excess(self.values), allowance)
        self.generation += 1
        penalty = self.generation if self.settings.method == "penalty" else None
        swarm.remember(swarm.x, scores, rng, penalty)
        self.box = self.box.grown_around(swarm.p[swarm.order[0]])
        share_done = min(self.generation / max(self.generations - 1, 1), 1.0)
        swarm.fly(self.flight, share_done, self.box, rng)
        self.asked = self.told = 0

    def state(self) -> State:
        return {
            "swarm": vars(self.swarm),
            "values": self.values,
            "box": [self.box.lower, self.box.upper],
            "counters": [self.generation, self.asked, self.told, self.last_gain],
        }

    def restore(self, state: State) -> None:
        self.swarm, self.values = Swarm(**state["swarm"]), state["values"]
        self.box = self.box.moved(*state["box"])
        self.generation, self.asked, self.told, self.last_gain = state["counters"]
