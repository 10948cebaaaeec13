"""Our methods, as contestants."""

from dataclasses import replace
from functools import partial

from benchmarks.solvers.referee import Referee
from cpso.analysis.box import Box
from cpso.engine.auto import AutoSearch
from cpso.engine.core import sampling
from cpso.engine.driver import run
from cpso.engine.heuristics.swarm import SwarmSearch
from cpso.engine.swarm.particles import Swarm
from cpso.model.arrays import Floats


class _RandomSampling(SwarmSearch):
    """The same schedule and the same refinements, but each generation is drawn afresh."""

    def propose(self, swarm: Swarm, box: Box) -> Floats:
        return sampling.uniform(box, self.problem.domain, len(swarm.p), self.rng)


def auto(referee: Referee) -> None:
    result = run(referee.model)
    referee.claim(result.x, result.verdict == "optimal")


def swarmless(referee: Referee) -> None:
    search = partial(AutoSearch, stand_ins={SwarmSearch: _RandomSampling})
    referee.claim(run(referee.model, search=search).x)


def cpso(referee: Referee) -> None:
    """The paper's 50 x 1000, started again until the time is up."""
    problem = referee.model.problem
    for attempt in range(10**6):
        seed, left = referee.seed * 10**6 + attempt, referee.seconds_left()
        settings = problem.settings.model_copy(
            update={"method": "cpso", "seed": seed, "time_limit": left}
        )
        result = run(
            replace(referee.model, problem=problem.model_copy(update={"settings": settings}))
        )
        if result.stop_reason == "target":
            return referee.claim(result.x)
