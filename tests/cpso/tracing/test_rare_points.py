"""Functions whose traces could be wrong only at points that verification does not sample."""

import dataclasses
import math
import time

import numpy as np
import pandas
import pytest
from scipy import sparse

import cpso

BOUNDS = [(-2, 3)] * 4
SERIES = pandas.Series([1.0, 2.0, 3.0, 5.0])
FRAME = pandas.DataFrame({"a": [1.0, 2.0], "b": [3.0, 5.0]})
SPARSE = sparse.csr_array([[0.0, 1.0, 1.0, 1.0]])
BYTES = np.array([1, 200], dtype=np.uint8)
RARE = np.array([0.77, -0.6, 2.5, 1.5])


def in_a_rare_branch(function):
    """It is called only on a sliver around RARE."""
    return lambda x: np.sum(function(x)) if abs(x[0] - RARE[0]) < 1e-9 else 0.0


def after(change):
    """A function that gives its argument as `change` has left it."""

    def changed(x):
        change(x)
        return x * [1, 2, 3, 4]

    return changed


def through_a_flat_copy(x):
    matrix = x.reshape(2, 2).T.copy()
    matrix.ravel()[1] = 0
    return matrix


@pytest.mark.parametrize(
    "function",
    [
        after(lambda x: np.abs(x, x)),
        after(lambda x: np.add(x, 1, x)),
        after(lambda x: np.ascontiguousarray(x[::2]).fill(0)),
        after(lambda x: np.ascontiguousarray(x).fill(1)),
        after(lambda x: np.einsum("ii->i", x.reshape(2, 2)).fill(0)),
        after(lambda x: np.real(x).fill(1)),
        after(lambda x: x.conj().fill(1)),
        after(lambda x: np.float64(x).fill(1)),
        after(lambda x: np.array(x, copy=None, ndmin=2).fill(1)),
        through_a_flat_copy,
        lambda x: sum(x.reshape(2, 2) > 0, True),
        lambda x: (SERIES * x).astype(float).var(),
        lambda x: (SERIES * x)[SERIES > 1].std(),
        lambda x: (FRAME * x[1]).copy().max(),
        lambda x: x.clip(0),
        lambda x: np.log(x, out=np.ones(4), where=x > 0),
    ],
)
def test_a_branch_that_no_sample_takes_is_traced_exactly(function):
    rare = in_a_rare_branch(function)
    found = cpso.evaluate(cpso.trace(rare, bounds=BOUNDS), {"x": RARE})
    assert found.objective == pytest.approx(rare(RARE.copy()))


def counts_into_a_buffer(x):
    counts = np.zeros(2)
    np.add.at(counts, [0, 0], 1.0)
    counts[1] = x[1]
    return counts


class Library:
    """Its static methods are not copied, so they see NumPy itself."""

    @staticmethod
    def clears(x):
        np.asarray(x)[1] = 0
        return x

    @staticmethod
    def rescues(x):
        with np.errstate(all="raise"):
            try:
                return np.log(x[1])
            except FloatingPointError:
                return -5.0


@dataclasses.dataclass(slots=True)
class Slotted:
    fallback: float = -5.0

    def rescues(self, x):
        try:
            return 1 / x.item(1)
        except ZeroDivisionError:
            return self.fallback


SLOTTED = Slotted()


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: np.random.rand(), "random numbers"),
        (lambda x: time.perf_counter_ns(), "something else each time"),
        (counts_into_a_buffer, r"uses \.at"),
        (lambda x: Library.clears(x), "read-only"),
        (lambda x: (math.floor(x[2]) > 0) + (round(x[3]) > 0), "truths"),
        (lambda x: int(x[2]) * BYTES, "uint8"),
        (lambda x: int(2 ** int(x[1])), "may be negative"),
        (lambda x: np.piecewise(x, [x > 0], [lambda t: t - t.mean(), 0]), "mixes the elements"),
        (lambda x: (FRAME * x[1] + FRAME[["b", "a"]]).to_numpy()[0, 0], "different indexes"),
        (lambda x: (FRAME * x[1]).T.max(), "transposes"),
    ],
)
def test_what_has_no_formula_is_refused_in_a_rare_branch_too(function, reason):
    with pytest.raises(cpso.Untraceable, match=reason):
        cpso.trace(in_a_rare_branch(function), bounds=BOUNDS)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: Library.rescues(x),
        lambda x: SLOTTED.rescues(x),
        lambda x: np.nan_to_num(np.exp(400 * x[2]) / (1 + np.exp(400 * x[2]))),
        lambda x: 1.0 if np.isfinite(np.exp(400 * x[2])) else -1.0,
        lambda x: abs(float(x[1]) ** 0.5),
        lambda x: SPARSE @ np.log(x[::-1] - 2),
        lambda x: np.gradient(np.log(x))[3],
        lambda x: x.astype(int) // x.astype(int)[::-1],
        lambda x: 1.0 * isinstance(int(x[2]), int),
        lambda x: np.argsort(np.round(x[:2]))[0],
        lambda x: -1.0 if (float(x[1]) < 0) is True else 1.0,
        lambda x: ((SERIES * x)[1:] - (SERIES * x)[:-1]).sum(),
    ],
)
def test_a_formula_that_may_differ_in_a_rare_branch_gets_no_proof(function):
    assert cpso.trace(in_a_rare_branch(function), bounds=BOUNDS)["settings"] == {"prove": False}


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.nansum(np.exp(x)),
        lambda x: np.sort(x)[1] + int(x[0]) + np.log(x[1]),
        lambda x: abs(float(x[1]) ** 2 - math.sqrt(x[2] + 2)),
        lambda x: np.piecewise(x, [x > 0], [lambda t: np.sin(t) * t, 0]).sum(),
    ],
)
def test_a_doubt_that_the_bounds_settle_leaves_the_proof(function):
    assert "settings" not in cpso.trace(function, bounds=BOUNDS)
