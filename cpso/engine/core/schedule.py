"""Shares work among alternatives, with more for those that have paid off."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from cpso.engine.core.work import SECOND

Name = TypeVar("Name", bound=str)

_MOST_FAVOUR, _LEAST_FAVOUR = 8.0, 0.125  # so that no alternative is starved by another's luck
_MEMORY = 0.93  # the share of its extra favour that an alternative keeps over a turn
_HALF_LIFE = 0.7 * SECOND  # of its favour, in work that earns nothing


@dataclass
class Schedule(Generic[Name]):
    charged: dict[Name, float]
    """An alternative first gets its turn when the others have spent what it starts with."""
    favour: dict[Name, float] = field(default_factory=dict)

    def next(self, among: Iterable[Name] | None = None) -> Name:
        return min(self.charged if among is None else among, key=self.charged.__getitem__)

    def record(self, name: Name, work: float, reward: float, share: float = 1.0) -> None:
        favour = self.favour.get(name, 1.0)
        favour = min(favour, 1 + _MEMORY * (favour - 1))
        favour = max(favour, 1.0) + reward if reward else favour * 0.5 ** (work / _HALF_LIFE)
        self.favour[name] = min(max(favour, _LEAST_FAVOUR), _MOST_FAVOUR)
        self.charged[name] += work / (share * self.favour[name])
