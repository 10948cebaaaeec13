"""Counts work in place of time. A unit is about a microsecond."""

from cpso.engine.run import Run

SECOND = 1e6


class Meter:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.work = 0.0

    def spend(self, work: float, evaluations: int = 0) -> None:
        """Also the place where a cancel or the time limit breaks in."""
        self.work += work
        self.run.evaluations += evaluations
        self.run.poll()
