"""Our methods, as contestants."""

from dataclasses import replace
from functools import partial

from cpso.engine.auto.search import AutoSearch

from benchmarks.solvers.referee import Referee
from cpso.engine.driver import run
from cpso.engine.heuristics.swarm import Explorer
from cpso.engine.swarm.particles import Swarm
from cpso.model.arrays import Floats


class _RandomSampling(Explorer):
    """The same schedule and the same refinements, but each generation is drawn afresh."""

    def propose(self, swarm: Swarm) -> Floats:
        return self.space.sampler.uniform(len(swarm.p), self.box)


def auto(referee: Referee) -> None:
    referee.claim(run(referee.model).x)


def swarmless(referee: Referee) -> None:
    referee.claim(run(referee.model, search=partial(AutoSearch, explorer=_RandomSampling)).x)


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
