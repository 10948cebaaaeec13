"""Outputs are values that the user's code supplies. A point of the program has them last."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpso.model.arrays import Floats
from cpso.model.labels import Labels, keyed
from cpso.model.variables import Block, Variables, block_of
from cpso.schema.errors import Fault, InvalidProblem, pointer, refusal
from cpso.schema.limits import Limits
from cpso.schema.problem import Problem

_MOST_FAULTS = 20  # a mistake in one known result is usually in all of them


@dataclass(frozen=True)
class Outputs:
    """The layout of the declared outputs, and the results that were known beforehand."""

    blocks: Mapping[str, Block]
    """Their offsets count from the start of the program's point."""
    size: int
    known: tuple[tuple[Floats, Floats], ...] = ()
    """The variables and the outputs of each known result."""

    def read(self, told: Any, error: str | None = None) -> Floats:
        """What was told for a point, as a vector. Raises InvalidProblem if it is misshapen.

        With an `error`, or a number that is null or not finite, the trial has failed and all are
        NaN. Names that are not declared are ignored, and a single output needs no name.
        """
        if error is not None:
            return np.full(self.size, np.nan)
        if not isinstance(told, Mapping):
            if len(self.blocks) > 1 or told is None:
                names = ", ".join(f"'{name}'" for name in list(self.blocks)[:_MOST_FAULTS])
                detail = f"Give the outputs by name ({names}), not as {repr(told)[:60]}."
                raise refusal(detail, "outputs")
            told = dict.fromkeys(self.blocks, told)
        parts, faults = [], []
        for name, block in self.blocks.items():
            try:
                parts.append(block.read(name, told))
            except ValueError as mistake:
                faults.append(Fault(pointer=pointer("outputs", name), detail=str(mistake)))
        if faults:
            raise InvalidProblem(faults[:_MOST_FAULTS])
        values = np.concatenate(parts)
        return values if np.isfinite(values).all() else np.full(self.size, np.nan)

    def named(self, values: Floats) -> dict[str, Any] | None:
        """The inverse of `read`, as JSON data. None for a trial that failed."""
        if math.isnan(values[0]):
            return None
        first = next(iter(self.blocks.values())).offset
        named = {}
        for name, block in self.blocks.items():
            part = values[block.offset - first : block.span.stop - first]
            named[name] = keyed(part.reshape(block.shape).tolist(), block.axes)
        return named


def lay_out_outputs(
    problem: Problem,
    sets: Mapping[str, Labels | None],
    variables: Variables,
    limits: Limits,
    faults: list[Fault],
) -> Outputs:
    """An output whose shape cannot be told is left out, and its fault is added to `faults`."""
    blocks, size = {}, 0
    for name, spec in (problem.outputs or {}).items():
        try:
            blocks[name] = block_of("outputs", name, spec, sets, variables.domain.size + size)
        except InvalidProblem as error:
            faults += error.faults
            continue
        size += math.prod(blocks[name].shape)
        if size > limits.outputs:
            detail = f"This passes the limit of {limits.outputs:,} outputs. Use fewer."
            raise InvalidProblem([*faults, *refusal(detail, "outputs", name).faults])
    outputs = Outputs(blocks, size)
    if faults:
        return outputs
    if len(problem.known or ()) * (variables.domain.size + size) > limits.table_cells:
        detail = f"The known results pass the limit of {limits.table_cells:,} numbers. Give fewer."
        raise refusal(detail, "known")
    known = []
    for position, result in enumerate(problem.known or ()):
        place = pointer("known", position)
        try:
            known.append((variables.read(result.x), outputs.read(result.outputs, result.error)))
        except InvalidProblem as error:
            faults += [Fault(pointer=place + f.pointer, detail=f.detail) for f in error.faults]
        except ValueError as error:
            faults.append(Fault(pointer=place + "/x", detail=str(error)))
        if len(faults) >= _MOST_FAULTS:
            break
    return replace(outputs, known=tuple(known))
