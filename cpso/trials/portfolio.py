"""The method `auto` for outputs: an evolution strategy around the best point, with restarts."""

from cpso.engine.core.checkpoint import State
from cpso.model.arrays import Floats
from cpso.trials.archive import Sample
from cpso.trials.context import Context, Tag


class Portfolio:
    """Steps from the best point, and adapts their length by the one-fifth success rule."""

    def __init__(self, context: Context) -> None:
        self.context, self.step, self.restarts = context, 0.2, 0

    @property
    def stalled(self) -> bool:
        return self.restarts >= 2

    def ask(self) -> tuple[Floats, Tag] | None:
        context = self.context
        if context.best is None:
            return context.space.sample(context.rng), [0]
        return context.best.u + self.step * context.rng.normal(size=context.space.size), [0]

    def tell(self, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        self.step *= 1.5 if is_new and sample is self.context.best else 1.5**-0.25
        if self.step < 1e-8:
            self.step, self.restarts = 0.2, self.restarts + 1

    def state(self) -> State:
        return {"step": self.step, "restarts": self.restarts}

    def restore(self, state: State) -> None:
        self.step, self.restarts = state["step"], state["restarts"]
