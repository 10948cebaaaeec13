"""Shares work among alternatives, with more for those that have paid off."""

from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

Name = TypeVar("Name", bound=str)

_MOST_FAVOUR = 4.0  # so that no alternative is starved by another's early luck


class Schedule(Generic[Name]):
    def __init__(self, first_costs: Mapping[Name, float]) -> None:
        """An alternative first gets its turn when the others have spent what it would cost."""
        self.charged = dict(first_costs)
        self.favour = dict.fromkeys(first_costs, 1.0)

    def next(self, among: Iterable[Name] | None = None) -> Name:
        return min(self.charged if among is None else among, key=self.charged.__getitem__)

    def record(self, name: Name, work: float, reward: float, share: float = 1.0) -> None:
        self.favour[name] = min(1 + 0.93 * (self.favour[name] - 1) + reward, _MOST_FAVOUR)
        self.charged[name] += work / (share * self.favour[name])
