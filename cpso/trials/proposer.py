"""Turns a strategy's wishes into points that are allowed and have not been tried."""

from collections.abc import Callable
from hashlib import blake2b

import numpy as np

from cpso.engine.core.checkpoint import State
from cpso.model.arrays import Floats
from cpso.schema.result import Result
from cpso.trials.context import Context, Strategy, Tag
from cpso.trials.known import KnownConstraints

_MOST_WISHES = 100  # in a row that give no new point, before any new point will do
_RANDOM_TRIES = 30
_SOLVER_TRIES = 8
_SOLVER_SECONDS = 10.0  # for one solve of the known constraints
_DIGEST_BYTES = 8


class Proposer:
    """Keeps the promises about each point: it is new, allowed, and meets the known constraints."""

    def __init__(
        self,
        context: Context,
        strategy: Strategy,
        known: KnownConstraints,
        seconds_left: Callable[[], float],
    ) -> None:
        self._context, self._strategy, self._known = context, strategy, known
        self._seconds_left = seconds_left
        self._seen: dict[int, None] = {}
        """A digest of each point that was proposed or known. It is all that grows with a run."""
        self.exhausted = False
        """No new point could be found."""
        self.refutation: Result | None = None
        """The formula solver's answer, if it found no point that meets the known constraints."""

    def begin(self) -> None:
        """Choose the first point: the start, or else one that meets the known constraints."""
        context, known, space = self._context, self._known, self._context.space
        start = context.model.variables.start
        has_start = not np.isnan(start).all()
        if not has_start and not known.exist:
            return
        middle = space.relaxed_point(space.middle)
        x = space.domain.snap(np.where(np.isnan(start), middle, start)) + 0.0
        first = (
            x if known.hold(x[None])[0] else known.repair(space, space.coordinates(x), context.rng)
        )
        if first is None:
            result = known.solve(self._seed(), self._seconds())
            if not result.feasible:
                self.exhausted, self.refutation = True, result
                return
            first = context.model.variables.read(result.x)
        if has_start or context.best is None:
            context.first_point = first

    def mark_as_seen(self, x: Floats) -> None:
        self._seen[_digest(x)] = None

    def next(self) -> tuple[Floats, Tag | None] | None:
        """A point, with the strategy's tag if it is the strategy's. None if there is none now."""
        context, space, strategy = self._context, self._context.space, self._strategy
        if (first := context.first_point) is not None:
            # Unless it has known results to begin from, the strategy's first wish is this point.
            wish = strategy.ask() if space.size and not len(context.archive) else None
            context.first_point = None
            if self._claim(first):
                return first, wish[1] if wish else None
        for _ in range(_MOST_WISHES if space.size else 0):
            if (wish := strategy.ask()) is None:
                return None
            u, tag = wish
            x = self._known.repair(space, u, context.rng) if np.isfinite(u).all() else None
            if self._claim(x):
                assert x is not None
                return x, tag
            earlier = None if x is None else self._context.archive.find(space.coordinates(x))
            strategy.tell(tag, earlier, False)
        if (x := self._any_new_point()) is None:
            self.exhausted = True
            return None
        return x, None

    def _claim(self, x: Floats | None) -> bool:
        """Whether the point is new. It then counts as seen."""
        if x is None or not np.isfinite(x).all() or (digest := _digest(x)) in self._seen:
            return False
        self._seen[digest] = None
        return True

    def _any_new_point(self) -> Floats | None:
        space, rng, known = self._context.space, self._context.rng, self._known
        for attempt in range(_RANDOM_TRIES):
            if self._claim(x := known.repair(space, space.sample(rng, 1.5**attempt), rng)):
                return x
        if (points := space.all_points()) is not None:
            return next(filter(self._claim, rng.permutation(points[known.hold(points)])), None)
        for _ in range(_SOLVER_TRIES if known.exist else 0):
            x = known.nearest(space, space.sample(rng), self._seed(), self._seconds())
            if self._claim(x):
                return x
        return None

    def _seed(self) -> int:
        return int(self._context.rng.integers(2**31))

    def _seconds(self) -> float:
        return float(np.clip(self._seconds_left(), 0.1, _SOLVER_SECONDS))

    def state(self) -> State:
        return {
            "seen": np.fromiter(self._seen, np.uint64, len(self._seen)),
            "first": self._context.first_point,
            "exhausted": self.exhausted,
            "refutation": self.refutation and self.refutation.model_dump(mode="json"),
        }

    def restore(self, state: State) -> None:
        self._seen = dict.fromkeys(state["seen"].tolist())
        self._context.first_point, self.exhausted = state["first"], state["exhausted"]
        self.refutation = state["refutation"] and Result.model_validate(state["refutation"])


def _digest(x: Floats) -> int:
    return int.from_bytes(blake2b((x + 0.0).tobytes(), digest_size=_DIGEST_BYTES).digest())
