"""The method `auto`: an opening descent, then the moves in turn until patience is spent."""

from dataclasses import asdict

from cpso.analysis.box import Box
from cpso.engine.answer import Explanation
from cpso.engine.auto.archive import Archive
from cpso.engine.auto.descents import Descents
from cpso.engine.auto.escape import is_unbounded
from cpso.engine.auto.explain import explain
from cpso.engine.auto.exploration import Explorer
from cpso.engine.auto.patience import Patience
from cpso.engine.auto.portfolio import Portfolio
from cpso.engine.auto.workspace import Workspace
from cpso.engine.checkpoint import State
from cpso.engine.run import Run
from cpso.schema.result import StopReason


class AutoSearch:
    def __init__(self, run: Run, explorer: type[Explorer] = Explorer) -> None:
        self.run = run
        self.space = space = Workspace(run)
        self.descents = Descents(space)
        self.portfolio = Portfolio(space, self.descents, explorer(space))
        self.patience = Patience(self.portfolio.sparse)

    def step(self) -> StopReason | None:
        space, portfolio = self.space, self.portfolio
        began = space.meter.work
        name = portfolio.play() if portfolio.opened else portfolio.open()
        gained = self.patience.notice(space)
        portfolio.record(name, space.meter.work - began, gained)
        if gained and is_unbounded(space, self.descents):
            return "unbounded"
        if self.run.settings.target is not None:
            return None
        return "converged" if portfolio.exhausted or self.patience.is_spent(space) else None

    def explain(self) -> Explanation:
        return explain(self.space, self.descents)

    def state(self) -> State:
        space = self.space
        return {
            "work": space.meter.work,
            "archive": vars(space.archive),
            "box": asdict(space.sampler.box),
            "solvers": {name: vars(turns) for name, turns in self.descents.solvers.items()},
            "patience": vars(self.patience),
            "portfolio": self.portfolio.state(),
        }

    def restore(self, state: State) -> None:
        space = self.space
        space.sampler.box = Box(**state["box"])
        space.archive = Archive(**state["archive"])
        for name, turns in self.descents.solvers.items():
            vars(turns).update(state["solvers"][name])
        self.patience = Patience(**state["patience"])
        self.portfolio.restore(state["portfolio"])
        space.meter.work = state["work"]
