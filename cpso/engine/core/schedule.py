"""Shares work among alternatives, with more for those that have paid off."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Name = TypeVar("Name", bound=str)

_MOST_FAVOUR = 4.0  # so that no alternative is starved by another's early luck
_MEMORY = 0.93  # the share of its favour that an alternative keeps over a turn


@dataclass
class Schedule(Generic[Name]):
    charged: dict[Name, float]
    """An alternative first gets its turn when the others have spent what it starts with."""
    favour: dict[Name, float] = field(default_factory=dict)

    def next(self, among: Iterable[Name] | None = None) -> Name:
        return min(self.charged if among is None else among, key=self.charged.__getitem__)

    def record(self, name: Name, work: float, reward: float, share: float = 1.0) -> None:
        self.favour[name] = min(1 + _MEMORY * (self.favour.get(name, 1) - 1) + reward, _MOST_FAVOUR)
        self.charged[name] += work / (share * self.favour[name])
