"""Whose turn it is among the methods of a plan."""

from cpso.engine.core.checkpoint import State
from cpso.engine.core.pool import Pool
from cpso.engine.core.schedule import Schedule
from cpso.engine.plan import Plan


class Portfolio:
    """Gives each heuristic its share of the work, and the provers equal shares."""

    def __init__(self, plan: Plan, pool: Pool) -> None:
        self._plan, self._pool = plan, pool
        self._schedule: Schedule[str] | None = None
        self._proving = dict.fromkeys(plan.provers, 0.0)
        """The work that each prover has done."""

    def opening(self) -> str | None:
        return next((name for name, prover in self._plan.provers.items() if prover.opens()), None)

    def prover(self) -> str | None:
        provers = self._plan.provers
        waiting = (name for name, prover in provers.items() if prover.applies())
        return min(
            waiting, key=lambda name: self._proving[name] + provers[name].delay, default=None
        )

    def keep_provers_busy(self) -> None:
        """Each that has had a turn begins its next one, if that runs in another process."""
        for name, prover in self._plan.provers.items():
            if self._proving[name] and prover.applies():
                prover.begin()

    def heuristic(self) -> str:
        plan = self._plan
        self._schedule = self._schedule or Schedule(plan.delays())
        if name := plan.required() or (self._pool.best.feasible and plan.sufficient()):
            return name
        charged = self._schedule.charged
        waiting = sorted(charged, key=charged.__getitem__)
        name = next(name for name in waiting if plan.methods[name].applies())
        # One that does not apply yet must not save up turns for when it does.
        charged.update(dict.fromkeys(waiting[: waiting.index(name)], charged[name]))
        return name

    def record(self, name: str, work: float, gained: bool) -> None:
        if name in self._proving:
            self._proving[name] += work
        elif self._schedule and name in self._schedule.charged:
            self._schedule.record(name, work, gained, self._plan.shares[name])

    def state(self) -> State:
        methods = {name: method.state() for name, method in self._plan.methods.items()}
        return {"schedule": self._schedule and vars(self._schedule), "heuristics": methods}

    def restore(self, state: State) -> None:
        self._schedule = state["schedule"] and Schedule(**state["schedule"])
        for name, fields in state["heuristics"].items():
            self._plan.methods[name].restore(fields)
