"""A traced document computes what its function computes, at points that tracing never saw."""

import functools
import json
import math
import random
import re
from math import sqrt
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from scipy import integrate, linalg, optimize, sparse, special, stats

import cpso
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check

BOUNDS = [(-2, 3)] * 6
MATRIX = np.random.default_rng(1).normal(size=(6, 6))
SPARSE = sparse.diags_array([1.0, -2.0], offsets=[0, 2], shape=(6, 6))
TIMES = np.linspace(0.1, 2, 12)
FRAME = pandas.DataFrame({"t": TIMES, "y": np.cos(TIMES)}, index=np.arange(12)[::-1])


def assert_traced_exactly(function, seed=0):
    """The function may give an array, so it is traced as a constraint."""
    row = optimize.NonlinearConstraint(function, -np.inf, 0)
    document = cpso.trace(lambda x: 0, bounds=BOUNDS, constraints=row)
    outputs = check(json.loads(json.dumps(document))).program.outputs
    has_domain = document["constraints"][-1]["name"] == "c1 is defined"
    values, outside = Evaluator(outputs[1:2]), Evaluator(outputs[-1:])
    for x in np.random.default_rng(seed + 99).uniform(-2, 3, (12, 6)):
        with np.errstate(all="ignore"):
            expected = np.ravel(function(x.copy())).astype(float)
        found = np.nan if has_domain and outside.at(x) > 0 else values.at(x)
        if np.isfinite(expected).all():
            np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
        else:
            assert not np.isfinite(found).all()


def through_a_view(x):
    grid = x.reshape(2, 3)
    row = grid[1]
    row *= 2
    grid.T[0] += 1
    return x


def recurrence(x):
    level = np.zeros(7)
    for k, inflow in enumerate(x):
        level[k + 1] = 0.9 * level[k] + inflow
    return level[1:]


def filled_matrix(x):
    matrix = np.eye(3)
    matrix[0, 1:] = x[:2]
    np.fill_diagonal(matrix, x[3])
    alias = matrix
    alias += 1
    return matrix @ np.arange(3)


def masked_assignment(x):
    y = x.copy()
    y[y < 0] = 0
    y[[0, 2]] = y[[2, 0]]
    return y


def stored_as_integers(x):
    counts = np.zeros(2, dtype=int)
    counts[0] = x[0] * 2.5
    return counts + x[1]


def branches_in_a_loop(x):
    total = 0
    for value in x:
        if value > 1:
            total += value**2
        elif value is x:
            total -= 1
    return total


def running_best(x):
    best = np.inf
    for value in x[:3]:
        if value < best:
            best = value
    return best


def imports_inside(x):
    import math as m
    from math import cos

    return m.sin(x[0]) + cos(x[1])


def helper(value):
    return math.exp(value) * sqrt(value**2 + 1)


class Plant:
    def __init__(self):
        self.parts = SimpleNamespace(scale=2.0, curve=helper)

    def part(self, value):
        return self.parts.scale * math.atan(self.parts.curve(value))

    def __call__(self, x):
        return self.part(x[0]) + float(x[1])


FUNCTIONS = [
    # Operators and ufuncs.
    lambda x: -(x**2) - (-x) ** 3 + 2**-x - (x - 1) / (2 * x + 9) - (3 - x),
    lambda x: (x // 0.75, x % 0.75, np.fmod(x, 0.75), divmod(x, 2)[1]),
    lambda x: [np.sqrt(x[0]), np.log(x[1]), np.arcsin(x[2] / 3), x[3] ** 0.5],
    lambda x: np.cbrt(x) + np.hypot(x, 2) + np.arctan2(x, 1) + np.logaddexp(x, 1) + np.exp2(x),
    lambda x: np.trunc(x) + np.rint(x) + np.sign(x) + x.round(1) + np.heaviside(x, 0.5),
    lambda x: np.sinc(x) + np.deg2rad(x) + np.reciprocal(x) + np.square(x),
    lambda x: special.erf(x) + special.expit(x) + special.ndtr(x) + special.gammaln(x + 3),
    lambda x: special.xlogy(x, x + 3) + special.logit((x + 3) / 7) + special.log_expit(x),
    lambda x: special.softmax(x) + special.logsumexp(x) + special.log_softmax(x),
    lambda x: stats.norm.logpdf(TIMES, x[0], x[1]) + stats.norm.cdf(TIMES, loc=x[2], scale=x[1]),
    lambda x: np.clip(x, [-np.inf, 0, 0, 0, 0, 0], np.inf) + x.clip(max=1),
    # Truths and whole numbers.
    lambda x: (x > 0) + (x > 1),
    lambda x: 1.0 * (x > 0) + (x > 1) + ((x > 0) & ~(x > 2) | (x < -1)) - 1.0 * ((x > 0) ^ (x > 1)),
    lambda x: [(x > 0).sum(), (x > 0).any(), np.all(x > -1), (x > 0) @ (x > 1), sum(x > 0)],
    lambda x: [int(x[0]) // 2, x.astype(int)[1] % 2, round(x[2]), math.floor(x[3]) / 2],
    lambda x: [10, 20, 30, 40, 50, 60][int(x[0])] + MATRIX[0, round(x[1])],
    lambda x: {-1: 5, 0: 7, 1: 9}[int(np.sign(x[0]))],
    lambda x: np.sum(x[x > 0] ** 2),
    # Reductions and products.
    lambda x: [x.mean(), x.std(ddof=1), np.var(x), np.ptp(x), x.prod(), np.median(x)],
    lambda x: x.reshape(2, 3).max(axis=1, keepdims=True) - x.reshape(2, 3).sum(0),
    lambda x: np.average(x.reshape(2, 3), axis=0, weights=[1, 3]),
    lambda x: x.cumsum() + np.cumprod(x) + np.maximum.accumulate(x) + np.add.reduce(x),
    lambda x: [np.linalg.norm(x, order) for order in (None, 1, 3, np.inf, -np.inf, 0)],
    lambda x: [linalg.norm(x.reshape(2, 3), order) for order in ("fro", 1, np.inf)],
    lambda x: x @ MATRIX @ x + MATRIX.dot(x) + np.inner(MATRIX, x) + np.vdot(x, x),
    lambda x: np.outer(x, x) + np.subtract.outer(x, TIMES[:6]) + np.trace(np.diag(x)),
    lambda x: np.einsum("i,ij,j", x, MATRIX, x) + np.einsum("ij,j->i", MATRIX, x),
    lambda x: np.tensordot(x.reshape(1, 2, 3), MATRIX[:2, :3], 2) + np.cross(x[:3], x[3:]),
    lambda x: np.linalg.solve(MATRIX, x) + np.gradient(x) + np.convolve(x, [1, 2, 1], "same"),
    lambda x: [np.trapezoid(x, TIMES[:6]), integrate.simpson(x), *np.diff(x, 2, prepend=0)],
    lambda x: np.polyval(x, TIMES) + np.interp(x[0], TIMES, TIMES**2) + np.poly1d([1, 2])(x[1]),
    lambda x: np.interp(TIMES, np.arange(6), x) + np.linspace(x[0], x[1], 12),
    lambda x: np.sort(x) + np.argmax(x[:3]),
    lambda x: np.select([x < 0, x < 1], [x, 2 * x], 3) + np.where(TIMES[:6] > 0.5, x, 0),
    lambda x: np.piecewise(TIMES, [x[0] > TIMES], [lambda t: x[1] * t, 4]),
    # Moving elements.
    lambda x: np.concatenate([x[::-2], [1, x[0]], np.roll(x, 2), np.tile(x[:2], 2), x[5:]]),
    lambda x: np.tril(np.vstack([x, 2 * x, TIMES[:6]])).T[1:, ::2].flatten("F"),
    lambda x: np.r_[0, x, np.pad(x, 1), np.insert(x, 2, 5), np.delete(x, 1), np.append(x, 1)],
    lambda x: np.column_stack([np.sin(x), np.cos(x)] * 10),
    lambda x: np.array([[x[0], 1], [2, x[1]]], dtype=float) @ np.exp([x[2], 0.0]),
    lambda x: x[0] * np.ones((1, 1)) + np.full((2, 1), x[1]) + x[2:3],
    through_a_view,
    recurrence,
    filled_matrix,
    masked_assignment,
    stored_as_integers,
    # Plain Python.
    lambda x: [max(x), min(x[0], 1, x[1]), max(abs(v) for v in x), sorted(x[:3])[1]],
    lambda x: [max(0, np.log(x[0])), min(np.sqrt(x[1] + 2), 1)],
    lambda x: [math.hypot(*x), math.log(x[0] + 3, 2), math.fsum(x), math.prod(x.tolist())],
    lambda x: x[0] if isinstance(x, np.ndarray) and np.isscalar(x[0]) else x[1],
    lambda x: 1 if 0 < x[0] < 2 or not x[1] > 0 else x[2],
    lambda x: x[0] if x[0] > 0 else np.nan,
    branches_in_a_loop,
    running_best,
    imports_inside,
    Plant(),
    functools.partial(lambda x, f: f(x[0]), f=math.tanh),
    # Libraries that insist on their own arrays.
    optimize.rosen,
    lambda x: ((FRAME.y - x[0] * np.exp(-x[1] * FRAME["t"])) ** 2).mean(),
    lambda x: [(FRAME * x[:2]).sum(axis=1).std(), *(FRAME * x[0]).mean().abs().to_numpy()],
    lambda x: SPARSE @ x + x @ SPARSE + SPARSE.T.dot(x**2),
    lambda x: stats.norm(x[0], x[1]).pdf(TIMES),
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=map(str, range(len(FUNCTIONS))))
def test_a_function_and_its_document_agree(function):
    assert_traced_exactly(function)


# In these, A and B stand for vectors of six elements, S for a number, and C for a constant.
VECTORS = """A + B; A - B; A * B; A / (2 + B**2); -A; A**2; A**3; C * A; C - A; S * A; A - S;
    np.sin(A); np.exp(np.tanh(A)); np.sqrt(abs(A)); np.log(A + 4); abs(A); np.maximum(A, B);
    np.minimum(A, C);
    np.where(A > C, B, S); A * (B > C); A[::-1]; np.roll(A, 2); A[[5, 0, 0, 3, 2, 1]]; MATRIX @ A;
    np.cumsum(A); np.concatenate([A[:2], B[3:], [S]]); A.reshape(2, 3).T.ravel(); np.clip(A, -1, C);
    np.tile(A.reshape(3, 2).sum(axis=1), 2); np.outer(A, B).mean(axis=0); np.arctan(A) ** 2;
    np.repeat(A.reshape(2, 3).max(axis=0), 2); np.array([S, C, *A[2:]]); special.expit(A);
    np.diff(A, append=S); (A if S > C else B); updated(A, B); np.floor(A + C)"""
NUMBERS = """A.sum(); A.mean(); A[2]; A[-1] * A[0]; A @ B; np.linalg.norm(A); A.max(); max(S, C);
    min(A[0], S, C); math.cos(S); S / C; S - S * C; (S if S > C else C); sum(v * v for v in A[:3]);
    np.var(A); float(S) ** 2; np.prod(A[1:4])"""


def updated(a, b):
    copy = a.copy()
    view = copy[1::2]
    view += b[:3]
    copy[0] = copy[5]
    return copy


def random_source(rng, kind, depth):
    if kind == "C":
        return f"({rng.choice([-1, 1]) * rng.uniform(0.2, 2)!r})"
    if not depth:
        return f"x[{rng.randrange(6)}]" if kind == "S" else "x"
    form = rng.choice((NUMBERS if kind == "S" else VECTORS).split(";")).strip()
    pieces = re.split(r"\b([ABSC])\b", form)
    pieces[1::2] = [random_source(rng, name, rng.randrange(depth)) for name in pieces[1::2]]
    return f"({''.join(pieces)})"


@pytest.mark.parametrize("seed", range(6))
def test_random_functions_and_their_traces_agree(seed):
    rng = random.Random(seed)
    for _ in range(15):
        source = "lambda x: " + random_source(rng, rng.choice("AS"), depth=5)
        print(source)
        assert_traced_exactly(eval(source), seed)


def test_work_on_arrays_stays_one_short_formula():
    t = np.linspace(0, 1, 5000)
    y = np.exp(-t)
    document = cpso.trace(lambda p: np.sum((y - p[0] * np.exp(p[1] * t)) ** 2), [1, 1])
    assert document["minimize"] == "sum((data2 - x[0]*exp(x[1]*data1))^2)"
    assert document["parameters"] == {"data1": t.tolist(), "data2": y.tolist()}


def test_a_branch_in_a_loop_gives_one_choice_for_each_step():
    document = cpso.trace(branches_in_a_loop, bounds=BOUNDS)
    assert json.dumps(document).count("where(") == 6


def test_a_long_recurrence_is_not_nested_too_deep_to_read():
    def settle(x):
        level = x[0]
        for _ in range(500):
            level = np.sin(level) + x[1]
        return level

    found = cpso.evaluate(cpso.trace(settle, [0, 0]), {"x": [0.3, 0.2]})
    assert found.objective == pytest.approx(settle([0.3, 0.2]))
