"""Feasibility restoration: while nothing is feasible, forget the objective."""

from cpso.engine.heuristics.base import Heuristic


class Repair(Heuristic):
    saved = ("tries",)
    tries = 0

    def applies(self) -> bool:
        problem = self.problem
        return (
            problem.traits.has_derivatives
            and problem.program.row_count > 0
            and not self.pool.best.feasible
        )

    def step(self) -> None:
        self.tries += 1
        x = self.pool.best.x if self.tries % 2 else self.pool.fresh_start(self.rng)
        found = self.local.least_violation(x)
        if found.feasible:
            self.local.descend(found.x)
        else:
            self.meter.end_generation()
