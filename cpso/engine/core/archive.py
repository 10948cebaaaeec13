"""The local optima found so far, told apart by their objective."""

from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np

from cpso.model.arrays import Floats
from cpso.tolerances import SAME_OPTIMUM

_ELITE = 20
_HITS_FOR_A_CONFIRMATION = 3
_PICK = 0.4  # the chance of picking the best, and then of each next one


@dataclass
class Archive:
    """The distinct optima, the best first, with how often each was reached."""

    noise: float
    """Objectives closer than this are equal, also near zero."""
    objectives: list[float] = field(default_factory=list)
    hits: list[int] = field(default_factory=list)
    elite: list[Floats] = field(default_factory=list)
    """The points of the first few."""
    confirmations: float = 0.0
    """How often, since the best was found, a search on its own could do no better."""

    def margin(self, objective: float) -> float:
        return SAME_OPTIMUM * abs(objective) + self.noise

    def find(self, objective: float) -> int | None:
        place = bisect_left(self.objectives, objective - self.margin(objective))
        known = place < len(self.objectives)
        return (
            place
            if known and self.objectives[place] <= objective + self.margin(objective)
            else None
        )

    def add(self, x: Floats, objective: float, independent: bool) -> None:
        """Only a search that did not begin at a known optimum says how likely this one is."""
        place = self.find(objective)
        if place is None:
            place = bisect_left(self.objectives, objective)
            self.objectives.insert(place, objective)
            self.hits.insert(place, 0)
            self.elite.insert(place, x)
            del self.elite[_ELITE:]
            self.confirmations *= place > 0
        elif place < len(self.elite):
            self.elite[place] = x  # drifting along a plateau opens new ways down
        self.hits[place] += independent
        self.confirmations += (independent and place == 0) / _HITS_FOR_A_CONFIRMATION

    def pick(self, rng: np.random.Generator) -> Floats:
        """One of the elite, the better the likelier."""
        return self.elite[(rng.geometric(_PICK) - 1) % len(self.elite)]

    def novelty(self, unseen: float) -> float:
        """The chance that another search ends somewhere new: the Good-Turing estimate.

        `unseen` is how many rare optima to presume before any is found.
        """
        rare = sum(hits <= 1 for hits in self.hits)
        return (unseen + rare) / (unseen + sum(self.hits) + self.hits.count(0))
