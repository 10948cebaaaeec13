"""Random points, the best of which is a start for a descent."""

from dataclasses import dataclass

from cpso.trials.archive import Sample
from cpso.trials.context import Context, Tag, Wish


@dataclass
class Screening:
    """Draws points until so many have been told, and keeps the best."""

    wanted: int
    spread: float
    told: int = 0
    best: Sample | None = None

    @property
    def done(self) -> bool:
        return self.told >= self.wanted

    def ask(self, context: Context) -> Wish | None:
        return None if self.done else (context.space.sample(context.rng, self.spread), [])

    def tell(self, context: Context, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        self.told += 1
        if sample and not sample.failed and (self.best is None or sample.rank < self.best.rank):
            self.best = sample
