"""Bounds that the constraints imply, found by passing intervals up and down the formulas."""

from math import ceil, floor, inf, isfinite

import numpy as np

from cpso.analysis.intervals import Interval, image, preimages
from cpso.analysis.known import BRANCHES, OPERATIONS, REALS
from cpso.analysis.tape import Tape
from cpso.model.arrays import Bounds
from cpso.model.graph import Node, ordered
from cpso.model.pausing import Pause, never
from cpso.model.program import Program

# Each term costs a few microseconds a pass. Larger models keep their declared bounds.
_MOST_TERMS = 20_000
_MOST_PASSES = 12


def implied_bounds(program: Program, pause: Pause = never) -> Bounds:
    """A box that holds every point at which the constraints hold and all is defined."""
    domain = program.domain
    residuals = [rows.node for rows in program.rows]
    guarded = _guarded(program.objective)
    if _terms(residuals + guarded) > _MOST_TERMS:
        guarded = []
    if _terms(residuals) > _MOST_TERMS or not residuals + guarded:
        return domain.lower, domain.upper

    tape = Tape(domain.size)
    wanted = [(0.0 if equality else -inf, 0.0) for equality in program.equality.tolist()]
    required = list(zip(tape.write(residuals), wanted, strict=True))
    required += [(cell, REALS) for cell in tape.write(guarded)]
    box = list(zip(domain.lower.tolist(), domain.upper.tolist(), strict=True))
    ranges = box + [REALS] * (tape.size - domain.size)
    for cell, value in tape.constants.items():
        ranges[cell] = (value, value)
    for _ in range(_MOST_PASSES):
        pause()
        with np.errstate(all="ignore"):
            _sweep(tape, ranges, required)
        for j in np.flatnonzero(domain.integer).tolist():
            ranges[j] = _whole(ranges[j])
        box, before = ranges[: domain.size], box
        if not any(map(_much_narrower, box, before)):
            break
    lower, upper = np.array(box, dtype=float).T.copy()
    return lower, upper


def _terms(roots: list[Node]) -> int:
    return sum(node.size for node in ordered(roots))


def _guarded(objective: Node) -> list[Node]:
    """The roots and logarithms that must be defined for the objective to be."""
    found, seen, pending = [], {objective}, [objective]
    while pending:
        node = pending.pop()
        if node.op in OPERATIONS and OPERATIONS[node.op].domain != REALS:
            found.append(node)
        elif node.op not in BRANCHES:
            pending += [arg for arg in dict.fromkeys(node.args) if arg not in seen]
            seen.update(node.args)
    return found


def _sweep(tape: Tape, ranges: list[Interval], required: list[tuple[int, Interval]]) -> None:
    for cell, op, operands in tape.operations:
        low, high = image(op, [ranges[operand] for operand in operands])
        ranges[cell] = (low if low < inf else -inf, high if high > -inf else inf)

    # The side of a `where` that is not taken may be anything, so nothing is passed into one.
    reached = set()

    def narrow(cell: int, low: float, high: float) -> None:
        reached.add(cell)
        old_low, old_high = ranges[cell]
        low = low if old_low < low < inf else old_low
        high = high if -inf < high < old_high else old_high
        if (
            low <= high
        ):  # otherwise no point is feasible, or rounding says so: both are the search's
            ranges[cell] = (low, high)

    for cell, interval in required:
        narrow(cell, *interval)
    for cell, op, operands in reversed(tape.operations):
        if cell in reached and op not in BRANCHES:
            implied = preimages(op, ranges[cell], [ranges[operand] for operand in operands])
            for operand, (low, high) in zip(operands, implied, strict=True):
                narrow(operand, low, high)


def _whole(interval: Interval) -> Interval:
    low, high = interval
    low = float(ceil(low - 1e-6)) if isfinite(low) else low
    high = float(floor(high + 1e-6)) if isfinite(high) else high
    return (low, high) if low <= high else (high, low)


def _much_narrower(new: Interval, old: Interval) -> bool:
    gained_an_end = isfinite(new[0]) > isfinite(old[0]) or isfinite(new[1]) > isfinite(old[1])
    return gained_an_end or new[1] - new[0] < 0.7 * (old[1] - old[0])
