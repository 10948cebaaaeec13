"""Feasibility-based bound tightening: intervals passed up and down the factorable form."""

from dataclasses import dataclass

import numpy as np

from cpso.analysis.affine import Affine
from cpso.analysis.factorable import Form, Group
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.model.domain import Domain
from cpso.model.intervals import Interval
from cpso.tolerances import FUNCTION_ROUNDING, INTEGRALITY, OVERFLOW, UNDERFLOW

_MOST_PASSES = 12
_MOST_ENTRIES = 400_000  # over all passes, which is some 40 ms. The first pass is always made
_NOTABLE = 0.7  # another pass follows if some interval shrank to this share of its width
_VANISHING = UNDERFLOW**0.75  # an implied bound below this is only what rounding made of zero


@dataclass(frozen=True)
class Ranges:
    """An interval for each unknown, and for each level one for each of its operands."""

    lower: Floats
    upper: Floats
    operands: list[Interval]

    def defined(self, form: Form) -> Mask:
        """For each unknown: whether its own operation is finite wherever its operands lie."""
        defined = np.ones(form.size, dtype=bool)
        for level, (low, high) in zip(form.levels, self.operands, strict=True):
            for group in level.groups:
                if group.operation.defined:
                    operands = ((low[k], high[k]) for k in group.operands)
                    defined[group.atoms] = group.operation.defined(*operands)
        return defined


def ranges(form: Form, bounds: Bounds, rounded: bool = True) -> Ranges:
    """Over the part of a box where the atoms are defined. The box may also bound the atoms.

    Ranges that are not `rounded` outwards serve to decide whether an end is exactly on a limit.
    """
    lower, upper = _with_atoms(form, bounds)
    return Ranges(lower, upper, _upwards(form, lower, upper, rounded))


def row_ranges(rows: Affine, lower: Floats, upper: Floats, rounded: bool = True) -> Interval:
    least, most = rows.term_ranges(lower, upper)
    low, high = rows.offset + rows.total(least), rows.offset + rows.total(most)
    return known(low - rows.error(least), high + rows.error(most)) if rounded else known(low, high)


def tightened(form: Form, domain: Domain, limits: Interval) -> Bounds | None:
    """A box that holds every point at which each output is defined and within its `limits`.

    It bounds the atoms too, after the variables. None if there is no such point.
    """
    count = form.variables
    deep = reaches_atoms(form)
    entries = form.outputs.rows.size + _inner_entries(form) * deep + 1
    lower, upper = _with_atoms(form, (domain.lower, domain.upper))
    for passes in range(min(_MOST_PASSES, 1 + _MOST_ENTRIES // entries)):
        is_first = not passes and domain.lower.size == count
        before = upper[:count] - lower[:count], np.isinf(lower[:count]), np.isinf(upper[:count])
        operands = _upwards(form, lower, upper, True) if deep else []
        images = lower.copy(), upper.copy()
        if not _narrow(form.outputs, lower, upper, limits):
            return None
        if deep and not _downwards(form, lower, upper, operands, images if is_first else None):
            return None
        low, high = lower[:count], upper[:count]
        if domain.has_discrete:
            np.copyto(low, np.ceil(low - INTEGRALITY), where=domain.integer)
            np.copyto(high, np.floor(high + INTEGRALITY), where=domain.integer)
        for places, values in domain.lists:
            low[places] = np.append(values, np.inf)[values.searchsorted(low[places])]
            high[places] = np.append(-np.inf, values)[values.searchsorted(high[places], "right")]
        if (lower > upper).any():
            return None
        closed = (before[1] & np.isfinite(low)) | (before[2] & np.isfinite(high))
        if not (closed | (high - low < _NOTABLE * before[0])).any():
            break
    for end in (lower[:count], upper[:count]):
        end[np.abs(end) < _VANISHING] = 0.0
        np.clip(end, domain.lower, domain.upper, out=end)
    return lower, upper


def reaches_atoms(form: Form) -> bool:
    """In a very large model, tightening leaves the atoms unknown: only nearly linear rows count."""
    return _inner_entries(form) <= _MOST_ENTRIES


def _inner_entries(form: Form) -> int:
    return sum(level.operands.rows.size for level in form.levels)


def _with_atoms(form: Form, bounds: Bounds) -> Bounds:
    endless = np.full(form.size - bounds[0].size, np.inf)
    return np.concatenate([bounds[0], -endless]), np.concatenate([bounds[1], endless])


def known(low: Floats, high: Floats) -> Interval:
    """An end that is NaN says nothing."""
    return (
        np.minimum(np.fmax(low, -np.inf), OVERFLOW),
        np.maximum(np.fmin(high, np.inf), -OVERFLOW),
    )


def outwards(interval: Interval) -> Interval:
    """A function's computed range, widened so that it holds the true one. No sign changes."""
    low, high = known(*interval)
    low, high = low - FUNCTION_ROUNDING * np.abs(low), high + FUNCTION_ROUNDING * np.abs(high)
    if np.count_nonzero(is_tiny := np.abs(low) < UNDERFLOW):
        low = np.where(is_tiny, np.where(low < 0, -UNDERFLOW, 0.0), low)
    if np.count_nonzero(is_tiny := np.abs(high) < UNDERFLOW):
        high = np.where(is_tiny, np.where(high > 0, UNDERFLOW, 0.0), high)
    return low, high


def _upwards(form: Form, lower: Floats, upper: Floats, rounded: bool) -> list[Interval]:
    found = []
    for level in form.levels:
        low, high = row_ranges(level.operands, lower, upper, rounded)
        found.append((low, high))
        for group in level.groups:
            image = group.operation.image(*((low[k], high[k]) for k in group.operands))
            least, most = outwards(image) if rounded else known(*image)
            np.maximum(lower[group.atoms], least, out=lower[group.atoms])
            np.minimum(upper[group.atoms], most, out=upper[group.atoms])
    return found


def _downwards(
    form: Form, lower: Floats, upper: Floats, operands: list[Interval], images: Bounds | None
) -> bool:
    """`images` are the atoms' ranges as they follow from the operands' alone, if that is known.

    An atom that is still its image, and is defined all over, says nothing of its operands.
    """
    for level, (low, high) in zip(reversed(form.levels), reversed(operands), strict=True):
        groups = level.groups
        if images:
            narrowed = (lower != images[0]) | (upper != images[1])
            groups = [g for g in groups if narrowed[g.atoms].any() or _is_partial(g, low, high)]
        if not groups:
            continue
        least, most = np.full(low.size, -np.inf), np.full(low.size, np.inf)
        for group in groups:
            if group.operation.preimage:
                result = lower[group.atoms], upper[group.atoms]
                found = group.operation.preimage(
                    result, *((low[k], high[k]) for k in group.operands)
                )
                for k, interval in zip(group.operands, found, strict=True):
                    least[k], most[k] = interval
        free = ~form.required[level.owner]
        least[free], most[free] = -np.inf, np.inf
        if not _narrow(level.operands, lower, upper, outwards((least, most))):
            return False
    return True


def _is_partial(group: Group, low: Floats, high: Floats) -> bool:
    """Whether some atom of the group is undefined somewhere in its operands' ranges."""
    defined = group.operation.defined
    return defined is not None and not defined(*((low[k], high[k]) for k in group.operands)).all()


def _narrow(rows: Affine, lower: Floats, upper: Floats, limits: Interval) -> bool:
    """Tightens the unknowns in place so that the rows can be within their limits, if they can."""
    least, most = rows.term_ranges(lower, upper)
    for sign, terms, limit in ((1.0, least, limits[1]), (-1.0, -most, -limits[0])):
        if not np.count_nonzero(limit != np.inf):
            continue
        endless = ~np.isfinite(terms)
        terms = np.where(endless, 0.0, terms)
        unknown, doubt = rows.total(endless), rows.rounding * rows.total(np.abs(terms))
        room = limit - sign * rows.offset
        room += np.where(rows.rounding > 0, rows.rounding * (abs(limit) + abs(rows.offset)), 0.0)
        total = rows.total(terms)
        if np.count_nonzero((unknown == 0) & (total - doubt > room)):
            return False
        room += doubt * (rows.counts > 1)
        slopes = sign * rows.values
        reach = (room[rows.rows] - (total[rows.rows] - terms)) / slopes
        usable = (unknown[rows.rows] == endless) & np.isfinite(reach)
        rising = usable & (slopes > 0)
        falling = usable ^ rising
        np.minimum.at(upper, rows.columns[rising], reach[rising])
        np.maximum.at(lower, rows.columns[falling], reach[falling])
    return True
