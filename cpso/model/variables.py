"""Lays the declared variables out in one vector, and reads points in and out of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpso.model.arrays import Floats, Mask
from cpso.model.domain import Domain
from cpso.schema.errors import Fault, InvalidProblem, pointer, refusal
from cpso.schema.limits import Limits
from cpso.schema.problem import Problem, Variable


@dataclass(frozen=True)
class Block:
    """One declared variable, scalar or array."""

    shape: tuple[int, ...]
    offset: int

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + math.prod(self.shape))


@dataclass(frozen=True)
class Variables:
    blocks: Mapping[str, Block]
    domain: Domain
    start: Floats
    """The warm start; NaN where none was given."""

    def named(self, point: Floats) -> dict[str, Any]:
        named = {}
        point = point + 0.0  # no negative zeros
        for name, block in self.blocks.items():
            values = point[block.span].reshape(block.shape)
            whole = self.domain.discrete[block.offset] and np.all(
                (values == np.rint(values)) & (np.abs(values) < 2**53)
            )
            named[name] = (values.astype(np.int64) if whole else values).tolist()
        return named

    def label(self, position: int) -> str:
        name, block = next(item for item in self.blocks.items() if position < item[1].span.stop)
        return name + _index_text(position - block.offset, block.shape)

    def bound_text(self, position: int, upper: bool) -> str:
        """A bound as its user would write it, such as `x[3] <= 5`."""
        bound = (self.domain.upper if upper else self.domain.lower)[position] + 0.0
        return f"{self.label(position)} {'<=' if upper else '>='} {bound:.15g}"


def _index_text(position: int, shape: tuple[int, ...]) -> str:
    return f"[{','.join(map(str, np.unravel_index(position, shape)))}]" if shape else ""


def lay_out(
    problem: Problem, limits: Limits, faults: list[Fault], warnings: list[Fault]
) -> Variables:
    declared = {
        name: spec if isinstance(spec, Variable) else _from_pair(*spec)
        for name, spec in problem.variables.items()
    }
    blocks, size = {}, 0
    for name, spec in declared.items():
        blocks[name] = Block(tuple(spec.shape or ()), size)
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
        span, shape = blocks[name].span, blocks[name].shape
        try:
            lower[span], upper[span], values = _bounds(name, spec, shape)
            start[span] = _filled(name, "start", spec.start, shape, np.nan)
        except InvalidProblem as error:
            faults += error.faults
            continue
        if values is None:
            integer[span] = spec.type in ("integer", "binary")
        else:
            lists.append((np.arange(span.start, span.stop), values))
        if spec.start is not None and np.any(
            (start[span] < lower[span]) | (start[span] > upper[span])
        ):
            detail = f"The start of '{name}' is outside its bounds, and is moved inside them."
            warnings.append(Fault(pointer=pointer("variables", name, "start"), detail=detail))
    domain = Domain(lower, upper, integer, tuple(lists))
    return Variables(blocks, domain, np.clip(start, lower, upper))


def _from_pair(lower: Any, upper: Any) -> Variable:
    return Variable.model_construct(lower=lower, upper=upper)


def _filled(name: str, field: str, given: Any, shape: tuple[int, ...], default: float) -> Floats:
    values = np.array(given, dtype=float)
    if values.shape not in ((), shape):
        advice = f"an array of shape {list(shape)}" if shape else 'declare a "shape"'
        detail = (
            f"'{field}' of '{name}' has shape {list(values.shape)}. Give a number, or {advice}."
        )
        raise refusal(detail, "variables", name, field)
    return np.full(shape, np.where(np.isnan(values), default, values)).ravel()


def _bounds(
    name: str, spec: Variable, shape: tuple[int, ...]
) -> tuple[Floats, Floats, Floats | None]:
    lower = _filled(name, "lower", spec.lower, shape, -np.inf)
    upper = _filled(name, "upper", spec.upper, shape, np.inf)

    def require_room(empty: Mask, what: str, advice: str) -> None:
        if empty.any():
            k = int(np.argmax(empty))
            detail = (
                f"'{name}{_index_text(k, shape)}' has no {what} from its lower bound "
                f"{lower[k]:g} to its upper bound {upper[k]:g}. {advice}"
            )
            raise refusal(detail, "variables", name)

    require_room(lower > upper, "value", "Give the lower bound first.")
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
