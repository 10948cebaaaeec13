"""The methods `cpso` and `penalty`: the procedure of section 4.2 of the paper, and nothing else."""

import math

import numpy as np

from cpso.analysis.box import search_box
from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Findings
from cpso.engine.core.run import Run
from cpso.engine.core.runaway import FAR, runs_away
from cpso.engine.swarm.particles import Flight, Scores, Swarm
from cpso.schema.result import StopReason

_DOUBLINGS_COMPARED = 10


class PaperSearch:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.program, settings = run.model.program, run.settings
        assert settings.population and settings.generations, "resolved settings have both"
        self.generations = settings.generations
        self.flight = Flight.of(settings)
        self.first = self.box = box = search_box(self.program, run.structure.bounds)
        self.at_doublings: list[float] = []
        """The best feasible objective each time that the best point went twice as far out."""
        # No particle lands exactly on an equality; an inequality is taken as written.
        run.incumbent.allowance = np.where(self.program.equality, settings.tolerance, 0.0)

        shape = (settings.population, self.program.domain.size)
        x = run.rng.uniform(box.lower, box.upper, shape)
        start = run.model.variables.start
        x[0] = np.clip(np.where(np.isnan(start), x[0], start), box.floor, box.ceiling)
        self.box = box.moved(np.minimum(box.lower, x[0]), np.maximum(box.upper, x[0]))
        v_max = self.flight.max_velocity * box.width
        v = run.rng.uniform(-v_max, v_max, shape)
        self.swarm = Swarm.at(x, v, self.program.row_count)

    def step(self) -> StopReason | None:
        run, swarm, incumbent = self.run, self.swarm, self.run.incumbent
        if run.generation:
            swarm.fly(self.flight, run.generation / max(self.generations - 1, 1), self.box, run.rng)
        domain = self.program.domain
        points = domain.snap(swarm.x) if domain.has_discrete else swarm.x
        values = run.evaluate(points)
        excess = self.program.excess(values)
        scores = Scores.of(values, excess, incumbent.allowance)
        if incumbent.could_improve(scores.feasible_objective):
            incumbent.offer_batch(points, values, excess, incumbent.allowance)
        penalty = run.generation + 1 if run.settings.method == "penalty" else None
        swarm.remember(swarm.x, scores, run.rng, penalty)
        run.end_generation(points)
        return self.grow() if self.box.is_open else None

    def grow(self) -> StopReason | None:
        best = self.swarm.order[0]
        box, self.box = self.box, self.box.grown_around(self.swarm.p[best])
        if box is self.box or self.swarm.deficit[best]:
            return None
        growth = 1 + self.first.overshoot(self.swarm.p[best], endless=True)
        while len(self.at_doublings) < math.log2(max(growth, 1)):
            self.at_doublings.append(float(self.swarm.objective[best]))
        compared = self.at_doublings[::-_DOUBLINGS_COMPARED][::-1]
        if growth <= FAR or not runs_away(compared):
            return None
        return "unbounded" if self.run.structure.objective_bound == -np.inf else None

    def findings(self, hurried: bool) -> Findings:
        return Findings()  # prices need derivatives and an exact optimum

    def close(self) -> None:
        """It holds nothing."""

    def state(self) -> State:
        return {
            "swarm": vars(self.swarm),
            "lower": self.box.lower,
            "upper": self.box.upper,
            "at_doublings": self.at_doublings,
        }

    def restore(self, state: State) -> None:
        self.swarm = Swarm(**state["swarm"])
        self.box = self.box.moved(state["lower"], state["upper"])
        self.at_doublings = state["at_doublings"]
