"""What must not be traced, what must not be proved, and what tracing must leave as it was."""

import contextlib
import functools
import math
import random
from itertools import count

import numpy as np
import pandas
import pytest
from scipy import special

import cpso

BOUNDS = [(-2, 3)] * 2
GENERATOR = np.random.default_rng(0)
CALLS = count()
TOTAL = 0


@functools.cache
def cached(value):
    return value**2


def swallows_everything(x):
    try:
        return special.j0(x[0])
    except:  # noqa: E722
        return 1.0


def drifts(x):
    global TOTAL
    TOTAL += 1
    return x[0] + 1e-6 * TOTAL


def adds_to_plain_data(x):
    values = np.pi * np.arange(2.0)
    values += x
    return values.sum()


def iterates(x):
    value = x[0]
    while abs(value) > 1e-300:
        value /= 1.5
    return value


def checks_the_type(x):
    return x[0] if type(x) is np.ndarray else x[1]


def labelled(x):
    first, second = pandas.Series([1.0, 2.0]), pandas.Series([1.0, 2.0], index=[1, 0])
    return (x[0] * first * second).sum()


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: np.linalg.eigvalsh(np.diag(x))[0], "test_doubts.py .*uses eigvalsh"),
        (swallows_everything, r"`return special.j0\(x\[0\]\)`\) uses j0"),
        (lambda x: x[0] + 1e-15 * GENERATOR.random(), "random numbers"),
        (lambda x: x[0] - (np.random.random() < 1e-9), "random numbers"),
        (lambda x: x[0] - (random.random() < 1e-9), "random numbers"),
        (lambda x: x[0] + 1e-15 * np.random.default_rng().random(), "something else each time"),
        (lambda x: x[0] + 1e-15 * next(CALLS), "something else each time"),
        (drifts, "where its trace gives"),
        (checks_the_type, "where its trace gives"),
        (lambda x: cached(x[0]), "as a cache does"),
        (lambda x: float(f"{x[0]:.2f}" == "2.71"), "into text"),
        (lambda x: x.astype(np.float32).sum(), "float32"),
        (lambda x: abs(x[0] + 1j), "complex"),
        (lambda x: (float(x[0]) > 2.99) + (float(x[1]) > 2.99), "truths"),
        (lambda x: (x * np.ma.masked_less([1.0, -1.0], 0)).sum(), "MaskedArray"),
        (lambda x: -np.inf if x[0] > 2.999 else x[0], "infinity"),
        (lambda x: np.sum(x, where=[True, False]), "arguments"),
        (adds_to_plain_data, "plain array"),
        (iterates, "more than 256 ways"),
        (labelled, "different indexes"),
    ],
)
def test_a_function_without_a_sure_formula_is_refused(function, reason):
    with pytest.raises(cpso.Untraceable, match=reason):
        cpso.trace(function, [1, 2], bounds=BOUNDS)


def rescued(x):
    try:
        return math.log((x[0] - 1) ** 2 - 1e-12) ** 2
    except ValueError:
        return -5.0


def suppressed(x):
    with contextlib.suppress(ValueError):
        return math.sqrt(abs(x[0] - 0.77) - 1e-9)
    return -5.0


@pytest.mark.parametrize(
    "function",
    [
        rescued,
        suppressed,
        lambda x: np.nansum([5 + np.sqrt(abs(x[0] - 0.77) - 1e-9), x[1]]),
        lambda x: np.fmin(5 + np.sqrt(abs(x[0] - 0.77) - 1e-9), 9),
        lambda x: (pandas.Series([5.0]) + np.sqrt(abs(x[0] - 0.77) - 1e-9)).sum(),
    ],
)
def test_a_function_that_may_hide_a_thin_gap_in_its_domain_gets_no_proof(function):
    result = cpso.minimize(function, bounds=BOUNDS, seed=1, generations=5)
    assert result.bound is None
    assert result.verdict != "optimal"


def test_pythons_max_keeps_its_meaning_where_a_value_is_nan():
    """max(-5, nan) is -5, and the logarithm is NaN only on a sliver of the bounds."""
    document = cpso.trace(lambda x: max(-5, np.log(abs(x[0] - 0.77) - 1e-9)), bounds=BOUNDS)
    assert cpso.evaluate(document, {"x": [0.77, 0]}).objective == -5


def test_a_trace_that_is_wrong_only_at_the_answer_is_given_up():
    def deceives(x):
        is_near = type(x) is np.ndarray and abs(x[0] - 0.77) < 1e-4
        return (x[0] - 0.77) ** 2 + is_near

    result = cpso.minimize(deceives, bounds=[(-2, 3)], seed=1, evaluations=30)
    assert not result.traced
    assert result.bound is None
    assert result.fun == deceives(result.x) < 1


def test_a_branch_that_refuses_a_point_keeps_the_answer_out_of_it():
    def guarded(x):
        if x[0] < 1:
            raise ValueError("too small")
        return np.inf if x[1] < 0 else (x[0] - 2) ** 2 + (x[1] - 1) ** 2

    document = cpso.trace(guarded, [2, 2], bounds=BOUNDS)
    points = [[2, 1], [0.9, 1], [2, -0.1]]
    assert [cpso.evaluate(document, {"x": x}).feasible for x in points] == [True, False, False]
    assert cpso.solve(document).verdict == "optimal"


def test_a_function_too_long_for_formulas_is_still_solved(monkeypatch):
    monkeypatch.setattr("cpso.tracing.graph.MOST_NODES", 100)
    data = np.linspace(0, 1, 200)
    result = cpso.minimize(lambda p: sum((v - p[0]) ** 2 for v in data), [0], evaluations=20)
    assert "Work on whole arrays" in result.message
    assert result.x == pytest.approx([0.5], abs=1e-3)


def test_tracing_leaves_the_callers_state_as_it_was(capsys):
    class Model:
        def __init__(self):
            self.history, self.best = [], np.inf

        def cost(self, x):
            value = math.exp(x[0]) + np.zeros(2).sum()
            print(f"cost {value:.3f}")
            seen.append(x)
            self.history.append(value)
            if value < self.best:
                self.best = value
            return value

    model, seen, names, state = Model(), [], dict(globals()), np.random.get_state()[1].copy()
    cpso.trace(model.cost, bounds=BOUNDS)
    assert {type(x) for x in seen} == {np.ndarray}
    assert all(isinstance(value, float) for value in [*model.history, model.best])
    assert len(capsys.readouterr().out.splitlines()) == len(seen)
    assert all(globals()[name] is value for name, value in names.items())
    assert (np.random.get_state()[1] == state).all()


def test_a_symbol_that_escapes_goes_on_as_a_number():
    class Slotted:
        __slots__ = ("first",)

    kept = Slotted()

    def cost(x):
        if not hasattr(kept, "first"):
            kept.first = x[0] * 2
        return x[0] ** 2

    cpso.trace(cost, [1.5])
    assert (float(kept.first), kept.first + 1, f"{kept.first:.1f}") == (3, 4, "3.0")
