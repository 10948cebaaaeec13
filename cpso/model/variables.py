"""Lays the declared variables out in one vector, and reads points in and out of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cpso.model.arrays import Floats, Mask
from cpso.model.domain import Domain
from cpso.model.labels import Axes, Labels, in_order, index_text, keyed
from cpso.model.steps import Steps
from cpso.schema.errors import Fault, InvalidProblem, did_you_mean, pointer, refusal
from cpso.schema.limits import Limits
from cpso.schema.problem import Output, Problem, Variable

_FREE = Variable()
_FINEST_STEP = 1e-15  # of a bound; with a finer one, neighbouring values are the same float


@dataclass(frozen=True)
class Block:
    """One declared variable, scalar or array."""

    shape: tuple[int, ...]
    offset: int
    axes: Axes = ()
    steps: Steps | None = None

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + math.prod(self.shape))

    def read(self, name: str, given: Mapping[str, Any]) -> Floats:
        """The elements of `given[name]`, with NaN for null. Raises ValueError, with a message."""
        wanted = f"an array of shape {list(self.shape)}" if self.shape else "one number"
        if name not in given:
            raise ValueError(f"'{name}' is missing. Give {wanted}.")
        value = given[name]
        if value is None:
            return np.full(math.prod(self.shape), np.nan)
        if any(self.axes) and isinstance(value, Mapping | list):
            try:
                return in_order(value, self.shape, self.axes).ravel()
            except (ValueError, AttributeError, OverflowError) as error:
                raise ValueError(f"'{name}' {error}") from None
        try:
            values = np.asarray(value)
            numbers = values.astype(float) if values.dtype.kind in "biufO" else None
        except (TypeError, ValueError, OverflowError):
            numbers = None
        if numbers is None:
            raise ValueError(f"'{name}' is {repr(value)[:60]}. Give {wanted}.")
        if numbers.shape != self.shape:
            found = f"has shape {list(numbers.shape)}" if numbers.shape else "is one number"
            raise ValueError(f"'{name}' {found}. Give {wanted}.")
        return numbers.ravel()

    def index_text(self, position: int) -> str:
        return index_text(np.unravel_index(position, self.shape), self.axes) if self.shape else ""


@dataclass(frozen=True)
class Variables:
    """A point of the program holds a variable with a `step` as its number of steps."""

    blocks: Mapping[str, Block]
    domain: Domain
    start: Floats
    """The warm start; NaN where none was given."""
    unknown: frozenset[str] = frozenset()
    """Those whose shape could not be told, in a problem that is being refused."""

    @cached_property
    def _stepped(self) -> list[tuple[slice, Steps]]:
        return [(block.span, block.steps) for block in self.blocks.values() if block.steps]

    def in_user_units(self, points: Floats) -> Floats:
        """Of one point of the program, or rows of them."""
        points = points + 0.0  # a copy, with no negative zeros
        for span, steps in self._stepped:
            points[..., span] = steps.values(points[..., span])
        return points

    def named(self, point: Floats) -> dict[str, Any]:
        named = {}
        point = self.in_user_units(point)
        for name, block in self.blocks.items():
            values = point[block.span].reshape(block.shape)
            whole = self.domain.discrete[block.offset] and np.all(
                (values == np.rint(values)) & (np.abs(values) < 2**53)
            )
            named[name] = keyed((values.astype(np.int64) if whole else values).tolist(), block.axes)
        return named

    def read(self, x: Mapping[str, Any]) -> Floats:
        """The point that `named` writes like this. Raises ValueError, with a message."""
        for name in x.keys() - self.blocks.keys():
            advice = did_you_mean(name, self.blocks) or " Remove it."
            raise ValueError(f"'{name[:80]}' is not a variable.{advice}")
        point = np.empty(self.domain.size)
        for name, block in self.blocks.items():
            values = block.read(name, x)
            point[block.span] = block.steps.counts(values) if block.steps else values
        if not np.isfinite(point).all():
            raise ValueError("Give each variable a finite number.")
        return point

    def label(self, position: int) -> str:
        name, block = next(item for item in self.blocks.items() if position < item[1].span.stop)
        return name + block.index_text(position - block.offset)

    def bound_text(self, position: int, upper: bool) -> str:
        """A bound as its user would write it, such as `x[3] <= 5`."""
        bound = self.in_user_units(self.domain.upper if upper else self.domain.lower)[position]
        return f"{self.label(position)} {'<=' if upper else '>='} {bound:.15g}"


def lay_out(
    problem: Problem,
    sets: Mapping[str, Labels | None],
    limits: Limits,
    faults: list[Fault],
    warnings: list[Fault],
) -> Variables:
    declared = {
        name: spec if isinstance(spec, Variable) else _from_pair(*spec)
        for name, spec in problem.variables.items()
    }
    blocks, size, unknown = {}, 0, set()
    for name, spec in declared.items():
        try:
            blocks[name] = block_of("variables", name, spec, sets, size)
        except InvalidProblem as error:
            faults += error.faults
            blocks[name] = Block((), size)
            unknown.add(name)
        size = blocks[name].span.stop
        if size > limits.variables:
            detail = f"This passes the limit of {limits.variables:,} variables. Use fewer."
            raise InvalidProblem(
                [*faults, Fault(pointer=pointer("variables", name), detail=detail)]
            )

    lower, upper, start = np.zeros(size), np.zeros(size), np.full(size, np.nan)
    integer = np.zeros(size, dtype=bool)
    lists = []
    for name, spec in declared.items():
        block, span = blocks[name], blocks[name].span
        if name in unknown:
            continue
        if _is_plain(spec, block):
            lower[block.offset] = -math.inf if spec.lower is None else spec.lower
            upper[block.offset] = math.inf if spec.upper is None else spec.upper
            continue
        integer[span] = spec.values is None and spec.type in ("integer", "binary")
        try:
            lower[span], upper[span], values = _bounds(name, spec, block)
            start[span] = _filled(name, "start", spec.start, block, np.nan)
        except InvalidProblem as error:
            faults += error.faults
            continue
        if values is not None:
            lists.append((np.arange(span.start, span.stop), values))
        if spec.start is not None and np.any(
            (start[span] < lower[span]) | (start[span] > upper[span])
        ):
            detail = f"The start of '{name}' is outside its bounds, and is moved inside them."
            warnings.append(Fault(pointer=pointer("variables", name, "start"), detail=detail))
        if spec.step is not None:
            steps = Steps.from_lower(lower[span], spec.step)
            blocks[name], integer[span] = replace(block, steps=steps), True
            lower[span], start[span] = steps.counts(lower[span]), steps.counts(start[span])
            upper[span] = np.floor(steps.counts(upper[span]))
    domain = Domain(lower, upper, integer, tuple(lists))
    return Variables(blocks, domain, np.clip(start, lower, upper), frozenset(unknown))


def _from_pair(lower: Any, upper: Any) -> Variable:
    return _FREE.model_copy(update={"lower": lower, "upper": upper})


def _is_plain(spec: Variable, block: Block) -> bool:
    """A continuous number with room between its bounds, as a written-out model has thousands of."""
    if block.shape or spec.type or spec.values or spec.step or spec.start is not None:
        return False
    bounds = [bound for bound in (spec.lower, spec.upper) if bound is not None]
    return all(isinstance(b, int | float) for b in bounds) and bounds == sorted(bounds)


def block_of(
    section: str, name: str, spec: Variable | Output, sets: Mapping[str, Labels | None], offset: int
) -> Block:
    """The place of a variable or an output. Raises InvalidProblem."""
    if spec.over is None:
        shape = tuple(spec.shape or ())
        return Block(shape, offset, (None,) * len(shape))
    if spec.shape is not None:
        raise refusal("Give either 'over' or 'shape'.", section, name, "shape")
    for k, over in enumerate(spec.over):
        if isinstance(over, str) and over not in sets:
            advice = did_you_mean(over, sets) or ' List its labels under "sets".'
            detail = f"There is no set or table '{over[:80]}'.{advice}"
            raise refusal(detail, section, name, "over", k)
        if isinstance(over, str) and sets[over] is None:
            raise InvalidProblem([])  # the set's own fault is listed
    axes = tuple(sets[over] if isinstance(over, str) else None for over in spec.over)
    lengths = (
        len(labels.words) if labels else int(over)
        for labels, over in zip(axes, spec.over, strict=True)
    )
    return Block(tuple(lengths), offset, axes)


def _filled(name: str, field: str, given: Any, block: Block, default: float) -> Floats:
    try:
        values = in_order(given, block.shape, block.axes, loose=field == "start")
    except ValueError as error:
        raise refusal(f"'{field}' of '{name}' {error}", "variables", name, field) from None
    return np.where(np.isnan(values), default, values).ravel()


def _bounds(name: str, spec: Variable, block: Block) -> tuple[Floats, Floats, Floats | None]:
    lower = _filled(name, "lower", spec.lower, block, -np.inf)
    upper = _filled(name, "upper", spec.upper, block, np.inf)

    def require_room(empty: Mask, what: str, advice: str) -> None:
        if empty.any():
            k = int(np.argmax(empty))
            detail = (
                f"'{name}{block.index_text(k)}' has no {what} from its lower bound "
                f"{lower[k]:g} to its upper bound {upper[k]:g}. {advice}"
            )
            raise refusal(detail, "variables", name)

    require_room(lower > upper, "value", "Give the lower bound first.")
    if spec.step is not None:
        fits_type = spec.type is None or (spec.type == "integer" and spec.step % 1 == 0)
        if spec.values is not None or not fits_type:
            other = "type" if spec.values is None else "values"
            detail = f"'{name}' has a step, which says what it may be. Remove its '{other}'."
            raise refusal(detail, "variables", name, other)
        if (
            spec.step
            < _FINEST_STEP * np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max()
        ):
            detail = f"The step of '{name}' is too small beside its bounds. Remove it."
            raise refusal(detail, "variables", name, "step")
    if spec.values is not None:
        values = np.unique(np.array(spec.values, dtype=float))
        if spec.type in ("continuous", "binary") or (
            spec.type == "integer" and (values != np.rint(values)).any()
        ):
            detail = f"'{name}' lists its values. Remove its 'type'."
            raise refusal(detail, "variables", name, "type")
        first, last = np.searchsorted(values, lower), np.searchsorted(values, upper, "right") - 1
        require_room(first > last, "listed value", "Widen the bounds or remove them.")
        return values[first], values[last], values
    if spec.type in (None, "continuous"):
        return lower, upper, None
    low, high = np.ceil(lower), np.floor(upper)
    if spec.type == "binary":
        low, high = np.maximum(low, 0), np.minimum(high, 1)
    require_room(low > high, f"{spec.type} value", "Widen the bounds.")
    return low, high, None
