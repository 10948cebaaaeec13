"""The moves of a search of orders. Each is a row of the positions that the new order reads from."""

from functools import lru_cache

import numpy as np

from cpso.model.arrays import Ints

_LONGEST_INSERTED = 3  # as in Or-opt
_LONGEST_KICKED = 30  # positions in each of the two stretches that a kick exchanges
_CACHED_UP_TO = 64  # items; all the moves of such an order take 7 MB
_POSITION = np.int32


def moves_at(size: int, position: int, insertions: bool) -> Ints:
    """Those that change what is at or beside a position: reversals and swaps, or insertions."""
    return (_cached if size <= _CACHED_UP_TO else _moves)(size, position, insertions)


def _moves(size: int, position: int, insertions: bool) -> Ints:
    return _insertions(size, position) if insertions else _reversals_and_swaps(size, position)


_cached = lru_cache(2 * _CACHED_UP_TO)(_moves)


def _reversals_and_swaps(size: int, position: int) -> Ints:
    places = np.arange(size, dtype=_POSITION)
    cuts, others = np.repeat([position, position + 1], size + 1), np.tile(np.arange(size + 1), 2)
    start, stop = np.minimum(cuts, others), np.maximum(cuts, others)
    start, stop = (ends[stop - start > 1, None].astype(_POSITION) for ends in (start, stop))
    reversals = np.where((places >= start) & (places < stop), start + stop - 1 - places, places)
    swaps = np.tile(places, (size, 1))
    swaps[:, position], swaps[places, places] = places, position
    return np.vstack([reversals, swaps[np.abs(places - position) > 2]])  # nearer ones are reversals


def _insertions(size: int, position: int) -> Ints:
    """A stretch that begins or ends at the position goes elsewhere, either way round."""
    places, moves = np.arange(size, dtype=_POSITION), []
    for length in range(1, min(_LONGEST_INSERTED, size - 1) + 1):
        targets = np.arange(size - length + 1, dtype=_POSITION)[:, None]
        offsets = places - targets
        is_inserted = (offsets >= 0) & (offsets < length)
        rest = np.where(offsets < 0, places, places - length)
        for start in sorted({position, position - length + 1}):
            if 0 <= start <= size - length:
                others = np.where(rest < start, rest, rest + length)
                ways = [start + offsets, start + length - 1 - offsets][:length]
                moves += [np.where(is_inserted, way, others) for way in ways]
    return np.vstack(moves)


def kick(size: int, rng: np.random.Generator) -> Ints:
    """A double bridge, which no one move undoes, or a rotation of three or four items."""
    move = np.arange(size)
    if rng.integers(3):
        first, second = rng.integers(1, min(max(size // 2, 1), _LONGEST_KICKED) + 1, 2)
        start = rng.integers(size - first - second + 1)
        move[start : start + first + second] = np.roll(move[start : start + first + second], second)
    else:
        chosen = rng.choice(size, min(int(rng.integers(3, 5)), size), replace=False)
        move[chosen] = np.roll(chosen, 1)
    return move


def disturbed(move: Ints) -> Ints:
    """The new positions whose item has another neighbour than before."""
    is_cut = np.abs(np.diff(move, prepend=-1, append=move.size)) != 1
    return np.flatnonzero(is_cut[:-1] | is_cut[1:])
