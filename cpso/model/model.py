"""A checked problem: the program, and what is needed to speak of it in the user's names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Node
from cpso.model.labels import Axes, index_text
from cpso.model.outputs import Outputs
from cpso.model.program import Program
from cpso.model.values import Array, Value
from cpso.model.variables import Variables
from cpso.schema.errors import Fault
from cpso.schema.problem import Loss, Problem
from cpso.schema.result import ModelSize


@dataclass(frozen=True)
class Family:
    """One entry of `constraints`. Its rows are those of its first comparison, then the next."""

    name: str
    pointer: str
    expression: str
    members: Floats
    """Index values, a row for each member. A plain constraint has one member and no columns."""
    rises: tuple[float, ...]
    """For each comparison, how its residual changes when its constant side rises by one.
    NaN for a choice between comparisons, which has no one constant side."""
    labels: Axes = ()
    """For each column of `members`, the words that it counts through, if any."""
    sides: tuple[tuple[Value, Value] | None, ...] = ()
    """For each comparison, the side that is reported as its value, and the side that limits it.
    None for a choice. Empty if no comparison has sides."""

    def member_name(self, member: int) -> str:
        return self.name + index_text(self.members[member].tolist(), self.labels)


@dataclass(frozen=True)
class Goal:
    """One of several objectives."""

    name: str
    sense: float
    """1 to minimise, -1 to maximise."""
    node: Node
    """Its value as the user wrote it, not negated."""


@dataclass(frozen=True)
class Fit:
    """Each node has an element for each point of the data."""

    observed: Node
    """A constant."""
    fitted: Node
    sigma: Node | None
    """A constant above 0."""
    loss: Loss
    residuals: Node
    """(fitted - observed)/sigma. The program's objective sums their squares, or their sizes."""
    predictors: Mapping[str, Floats]
    """The parameters and columns that the model uses and that have a value for each point."""


@dataclass(frozen=True)
class Model:
    problem: Problem
    variables: Variables
    program: Program
    families: tuple[Family, ...]
    warnings: list[Fault]
    objectives: tuple[Goal, ...] = ()
    """Empty unless there are several. The program has the first."""
    fit: Fit | None = None
    definitions: Mapping[str, Array] = field(default_factory=dict)
    outputs: Outputs | None = None
    """If there are any, a point of the program has the variables and then the outputs."""
    seconds_to_read: float = 0.0
    """How long checking the problem took. A time limit covers it."""

    @property
    def sense(self) -> float:
        """The program minimises the user's objective times this."""
        return 1.0 if self.problem.sense == "minimize" else -1.0

    @cached_property
    def first_members(self) -> Ints:
        """Constraints are numbered through all families. Where each family's numbers begin."""
        return np.cumsum([0, *(len(family.members) for family in self.families)])

    @cached_property
    def constraint_of_row(self) -> Ints:
        numbers = [
            np.tile(first + np.arange(len(family.members)), len(family.rises))
            for first, family in zip(self.first_members, self.families, strict=False)
        ]
        return np.concatenate([np.zeros(0, dtype=np.intp), *numbers])

    @cached_property
    def rise_of_row(self) -> Floats:
        rises = [np.repeat(family.rises, len(family.members)) for family in self.families]
        return np.concatenate([np.zeros(0), *rises])

    def _member(self, number: int) -> tuple[Family, int]:
        index = int(self.first_members.searchsorted(number, "right")) - 1
        return self.families[index], number - self.first_members[index]

    def constraint(self, number: int) -> tuple[str, str]:
        """The name and the expression of a constraint."""
        family, member = self._member(number)
        return family.member_name(member), family.expression

    def constraint_pointer(self, number: int) -> str:
        """The JSON pointer of the entry of `constraints` that a constraint comes from."""
        return self._member(number)[0].pointer

    @property
    def size(self) -> ModelSize:
        goals = self.problem.minimize, self.problem.maximize, self.problem.fit
        return ModelSize(
            variables=self.variables.domain.size,
            discrete_variables=int(self.program.domain.discrete.sum()),
            constraints=int(self.first_members[-1]),
            equalities=np.unique(self.constraint_of_row[self.program.equality]).size,
            objectives=len(self.objectives) or int(any(goals)),
            terms=self.program.terms,
        )
