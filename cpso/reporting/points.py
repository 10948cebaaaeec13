"""Describes one point in the user's names and sense."""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import validate_document
from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.labels import in_order, keyed
from cpso.model.model import Model
from cpso.model.variables import Block
from cpso.reporting.sides import sides_at, tightest_rows
from cpso.schema.errors import Fault, InvalidProblem, did_you_mean, pointer
from cpso.schema.fields import Data
from cpso.schema.problem import Closed
from cpso.schema.result import ConstraintReport, Evaluation, Result

MOST_DEFINED_NUMBERS = 10_000  # about 200 kB of a result, which is stored and polled
_NAMES_IN_A_MESSAGE = 5
_PRICES_VERSION = b"\x01"


@dataclass(frozen=True)
class Sensitivity:
    """For each row at an optimum: whether it binds, and its multiplier (NaN if not unique)."""

    active: Mask
    multipliers: Floats

    def to_bytes(self) -> bytes:
        """A format version, a byte for each row, and the multipliers of those that bind."""
        prices = self.multipliers[self.active].astype("<f8")
        return (
            _PRICES_VERSION
            + struct.pack("<Q", self.active.size)
            + bytes(self.active)
            + bytes(prices)
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        (count,) = struct.unpack_from("<Q", data, len(_PRICES_VERSION))
        start = len(_PRICES_VERSION) + 8
        active = np.frombuffer(data, bool, count, start)
        multipliers = np.zeros(count)
        multipliers[active] = np.frombuffer(data, "<f8", offset=start + count)
        return cls(active, multipliers)


def finite(number: float) -> float | None:
    return float(number) + 0.0 if math.isfinite(number) else None


def listing(names: list[str], count: int) -> str:
    shown = names[:_NAMES_IN_A_MESSAGE]
    return ", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else "")


class Standing:
    """How each constraint stands at a point. A chain has the slack of its tightest link."""

    def __init__(
        self, model: Model, values: Floats, sensitivity: Sensitivity | None = None
    ) -> None:
        self.model, self.sensitivity = model, sensitivity
        program, owner, count = model.program, model.constraint_of_row, model.first_members[-1]
        tolerance = model.problem.settings.tolerance
        self.objective = finite(model.sense * values[0])
        self.violation = finite(program.violation(values))
        self.feasible = self.violation is not None and self.violation <= tolerance

        residuals = np.where(program.equality, np.abs(values[1:]), values[1:])
        self._residuals = residuals
        self.slack = np.full(count, np.inf)
        np.minimum.at(self.slack, owner, np.where(np.isfinite(residuals), -residuals, -np.inf))
        self.satisfied = self.slack >= -tolerance
        self.active = self.satisfied & (self.slack <= tolerance)
        self.prices = np.full(count, np.nan)
        if sensitivity is not None:
            self.active = np.bincount(owner, sensitivity.active, count) > 0
            rises = model.sense * model.rise_of_row * sensitivity.multipliers
            self.prices = np.bincount(owner, rises, count).astype(float)

    @cached_property
    def tightest_rows(self) -> Ints:
        return tightest_rows(self.model, self._residuals)

    def listed(self, most: int | None = None) -> Ints:
        """In the order given; or, if there are too many, the violated and active ones first."""
        if most is None or self.slack.size <= most:
            return np.arange(self.slack.size)
        return np.lexsort((~self.active, np.where(self.satisfied, 0.0, self.slack)))[:most]

    def with_sides(self, reports: list[ConstraintReport], point: Floats) -> list[ConstraintReport]:
        """The reports that `constraints` gave, each with its value and its limit."""
        sides = sides_at(self.model, point, self.tightest_rows[self.listed(len(reports))])
        for report, (value, limit) in zip(reports, sides.tolist(), strict=True):
            report.value, report.limit = finite(value), finite(limit)
        return reports

    def constraints(self, most: int | None = None) -> list[ConstraintReport]:
        reports = []
        for k in self.listed(most).tolist():
            name, expression = self.model.constraint(k)
            reports.append(
                ConstraintReport(
                    name=name,
                    expression=expression,
                    slack=finite(self.slack[k]),
                    satisfied=bool(self.satisfied[k]),
                    active=bool(self.active[k]),
                    shadow_price=finite(self.prices[k]),
                )
            )
        return reports

    def failures(self) -> str:
        """Says what makes the point infeasible."""
        sentences = [] if self.objective is not None else ["The objective is undefined there."]
        failed = np.flatnonzero(~self.satisfied)
        worst = failed[np.argsort(self.slack[failed], kind="stable")][:_NAMES_IN_A_MESSAGE]
        names = []
        for k in worst.tolist():
            name, expression = self.model.constraint(k)
            shown = expression if len(expression) <= 60 else expression[:59] + "…"
            amount = f"by {-self.slack[k]:.3g}" if np.isfinite(self.slack[k]) else "(undefined)"
            names.append(f"'{name}' ({shown}) {amount}")
        if names:
            sentences.append(f"It violates {listing(names, failed.size)}.")
        return " ".join(sentences)


def with_all_constraints(model: Model, result: Result, prices: bytes | None) -> Result:
    """The result with nothing left out. `prices` are those of the run's last update."""
    from cpso.reporting.sensitivity import with_sensitivity  # loads the solvers, which are large

    if not result.is_abridged:
        return result
    point = read_point(model, result.x)
    values = Evaluator(model.program.outputs).at(point)
    standing = Standing(model, values, Sensitivity.from_bytes(prices) if prices else None)
    in_full = {"constraints": standing.constraints(), "constraints_omitted": 0}
    return with_sensitivity(result.model_copy(update=in_full), standing, point, on_request=True)


def definitions_at(model: Model, point: Floats) -> dict[str, Any]:
    """The value of each definition, in their order, while there is room for it."""
    shown, room = {}, MOST_DEFINED_NUMBERS
    for name, array in model.definitions.items():
        if array.cells.size <= room:
            shown[name], room = array, room - array.cells.size
    sources = list(dict.fromkeys(array.source for array in shown.values() if array.source))
    computed = Evaluator(sources).at(point) if sources else np.zeros(0)
    starts = dict(zip(sources, np.cumsum([0, *(node.size for node in sources)]), strict=False))
    definitions = {}
    for name, array in shown.items():
        values = cells = array.cells[0]
        if array.source:
            values = np.where(cells < 0, np.nan, computed[starts[array.source] + cells])
        numbers = np.array([finite(value) for value in np.ravel(values)], dtype=object)
        definitions[name] = keyed(numbers.reshape(array.shape).tolist(), array.axes)
    return definitions


def elements(value: Any) -> Iterator[tuple[tuple[str | int, ...], float | None]]:
    """Each number of a variable or a definition in a result, after its labels or positions."""
    if not isinstance(value, Mapping | list):
        yield (), value
        return
    for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
        for index, number in elements(inner):
            yield (key, *index), number


class _Point(Closed):
    x: dict[str, Data]


def evaluate_point(model: Model, x: Mapping[str, Any]) -> Evaluation:
    """The objective and every constraint at `x`. Raises InvalidProblem if `x` is malformed."""
    point = read_point(model, x)
    standing = Standing(model, Evaluator(model.program.outputs).at(point))
    nearest, in_units = model.program.domain.snap(point), model.variables.in_user_units
    distances = np.abs(in_units(nearest) - in_units(point))
    outside = np.flatnonzero(nearest != point)
    sentences = [] if standing.feasible else [standing.failures()]
    if outside.size:
        names = [model.variables.label(j) for j in outside[:_NAMES_IN_A_MESSAGE].tolist()]
        sentences.append(f"Outside the allowed values: {listing(names, outside.size)}.")
    violation = standing.violation
    return Evaluation(
        feasible=not sentences,
        objective=standing.objective,
        violation=None if violation is None else finite(max(violation, distances.max())),
        x=model.variables.named(point),
        definitions=definitions_at(model, point),
        constraints=standing.with_sides(standing.constraints(), point),
        message=" ".join(["The point is not feasible.", *sentences])
        if sentences
        else "The point is feasible.",
    )


def read_point(model: Model, x: Mapping[str, Any]) -> Floats:
    given, blocks = validate_document(_Point, {"x": x}).x, model.variables.blocks
    problems = [
        (name, f"'{name[:80]}' is not a variable.{did_you_mean(name, blocks) or ' Remove it.'}")
        for name in [name for name in given if name not in blocks][:20]
    ]
    point = np.zeros(model.program.domain.size)
    for name, block in blocks.items():
        try:
            values = _read_variable(given.get(name), block)
            point[block.span] = block.steps.counts(values) if block.steps else values
        except ValueError as error:
            if len(problems) < 100:
                problems.append((name, f"'{name}' {error}"))
    if problems:
        raise InvalidProblem(Fault(pointer=pointer("x", n), detail=text) for n, text in problems)
    return point


def _read_variable(given: Any, block: Block) -> Floats:
    is_keyed = any(block.axes) and isinstance(given, Mapping | list)
    if given is None or not (is_keyed or np.shape(given) == block.shape):
        wanted = f"an array of shape {list(block.shape)}" if block.shape else "a number"
        raise ValueError(f"needs a value here. Give {wanted}.")
    return in_order(given, block.shape, block.axes).ravel()
