"""Every fact in the table of operations, against the function's own values."""

import math

import numpy as np
import pytest

from cpso.analysis.structure import Structure
from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from cpso.evaluation.scip_text import scip_text
from cpso.model.domain import Domain
from cpso.model.graph import Graph
from cpso.model.operation import Inexpressible
from cpso.model.operations import OPERATIONS
from cpso.model.piecewise import piecewise_linear
from cpso.model.program import Program
from cpso.solvers.messages import Order
from cpso.solvers.scip import Prices, ScipTask
from cpso.solvers.sidecar import Conversation

pytestmark = pytest.mark.usefixtures("quiet_numpy")

KNOTS, LEVELS = [-2.0, -1.0, 0.0, 0.5, 2.0, 3.0], [1.0, -1.0, -1.0, 2.0, 2.5, 0.0]
TABLE = OPERATIONS | {"interp": piecewise_linear(np.array(KNOTS), np.array(LEVELS))}
# Written apart from the table, so that a slip in it shows. The rest are in `math` by name.
PLAIN = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "neg": lambda a: -a,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "abs": abs,
    "min": min,
    "max": max,
    "round": round,
    "sign": lambda a: (a > 0) - (a < 0),
    "if_gt": lambda a, b, yes, no: yes if a > b else no,
    "if_ge": lambda a, b, yes, no: yes if a >= b else no,
    "if_eq": lambda a, b, yes, no: yes if a == b else no,
    "interp": lambda a: np.interp(a, KNOTS, LEVELS),
}
SPECIAL = np.array([-3, -2, -1.5, -1, -0.5, 0, 0, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4])
BOXES, SAMPLES = 1500, 24


def having(fact):
    chosen = [name for name, operation in TABLE.items() if getattr(operation, fact)]
    return pytest.mark.parametrize("operation", [TABLE[name] for name in chosen], ids=chosen)


def numbers(rng, shape):
    """Half of them are the places where functions turn, jump or end."""
    anywhere = rng.normal(size=shape) * rng.choice([0.3, 1, 5], shape)
    return np.where(rng.random(shape) < 0.5, rng.choice(SPECIAL, shape), anywhere)


def boxes(operation, seed=0):
    """An interval for each operand, and samples from it in rising order."""
    rng, intervals, samples = np.random.default_rng(seed), [], []
    for _ in range(operation.arity):
        low, high = np.sort(numbers(rng, (2, BOXES)), axis=0)
        high = np.where(rng.random(BOXES) < 0.3, low, high)
        inside = low + rng.random((SAMPLES // 2, BOXES)) * (high - low)
        special = rng.choice(SPECIAL, (SAMPLES // 2 - 2, BOXES))
        samples.append(np.sort(np.clip([low, high, *inside, *special], low, high), axis=0))
        endless = rng.random((2, BOXES)) < 0.08
        intervals.append((np.where(endless[0], -np.inf, low), np.where(endless[1], np.inf, high)))
    return intervals, samples


def mixed(samples, seed=1):
    rng = np.random.default_rng(seed)
    return [rng.permuted(operand, axis=0) for operand in samples]


def outside(values, interval):
    """An end that is NaN says nothing."""
    room = 1e-7 * (1 + np.abs(values))
    return (values < interval[0] - room) | (values > interval[1] + room)


def assert_none(wrong, intervals):
    k = np.argmax(np.atleast_2d(wrong).any(axis=0))
    assert not wrong.any(), [(low[k], high[k]) for low, high in intervals]


def program_of(operation, lower=-np.inf, upper=np.inf, integer=False, sign=1.0):
    graph, count = Graph(), operation.arity
    node = graph.apply(operation, *(graph.variable(k) for k in range(count)))
    domain = Domain(np.full(count, lower), np.full(count, upper), np.full(count, integer))
    return Program(domain, graph.apply("mul", node, graph.constant(sign)), ())


def points_of(operation, count=200):
    """Where it is defined, with its values."""
    plain = PLAIN.get(operation.name) or getattr(math, operation.name)
    points, values = [], []
    for point in numbers(np.random.default_rng(2), (count, operation.arity)).tolist():
        try:
            values.append(float(plain(*point)))
        except (ValueError, ArithmeticError):
            continue
        points.append(point)
    return np.array(points), np.array(values)


@having("name")
def test_numpy_and_numexpr_give_its_value(operation):
    points, values = points_of(operation)
    assert operation.numpy(*points.T) == pytest.approx(values, rel=1e-12, abs=1e-14)
    compiled = Evaluator(program_of(operation).outputs)(points)[:, 0]
    assert compiled == pytest.approx(values, rel=1e-12, abs=1e-14)


@having("name")
def test_casadi_gives_its_value_and_derivative(operation):
    derivatives, (points, values) = Derivatives(program_of(operation)), points_of(operation)
    assert [derivatives.values(x)[0] for x in points] == pytest.approx(values, rel=1e-9, abs=1e-12)
    compared, steps = 0, 1e-7 * np.eye(operation.arity)
    for x, value in zip(points, values, strict=True):
        ahead = (operation.numpy(*(x + steps).T) - value) / 1e-7
        behind = (value - operation.numpy(*(x - steps).T)) / 1e-7
        if np.isclose(ahead, behind, rtol=1e-4, atol=1e-6).all() and x[0]:
            assert derivatives.gradient(x) == pytest.approx(ahead, rel=1e-3, abs=1e-5), x
            compared += 1
    assert compared > 20


@having("image")
def test_its_image_holds_every_value(operation):
    intervals, samples = boxes(operation)
    values = operation.numpy(*mixed(samples))
    assert_none(np.isfinite(values) & outside(values, operation.image(*intervals)), intervals)


@having("preimage")
def test_its_preimage_holds_every_operand(operation):
    intervals, samples = boxes(operation)
    operands, rng = mixed(samples), np.random.default_rng(3)
    for row in range(SAMPLES):
        value = operation.numpy(*(operand[row] for operand in operands))
        # As in propagation, a result is rounded outwards.
        below, above = rng.choice([0, 0.5, 3, np.inf], (2, BOXES)) + 1e-13 * np.abs(value)
        found = operation.preimage((value - below, value + above), *intervals)
        for operand, interval in zip(operands, found, strict=True):
            assert_none(np.isfinite(value) & outside(operand[row], interval), intervals)


@having("name")
def test_it_is_finite_where_it_says_that_it_is_defined(operation):
    intervals, samples = boxes(operation)
    defined = operation.defined(*intervals) if operation.defined else np.ones(BOXES, dtype=bool)
    assert defined.any()
    assert_none(defined & ~np.isfinite(operation.numpy(*mixed(samples))), intervals)


@having("curvature")
def test_its_chords_lie_on_the_side_that_it_says(operation):
    intervals, samples = boxes(operation)
    first, second = mixed(samples, 4), mixed(samples, 5)
    middle = operation.numpy(*((a + b) / 2 for a, b in zip(first, second, strict=True)))
    chord = (operation.numpy(*first) + operation.numpy(*second)) / 2
    convex, concave = operation.curvature(*intervals)
    bulge, room = middle - chord, 1e-9 * (1 + np.abs(chord))
    wrong = (convex & ~(bulge <= room)) | (concave & ~(bulge >= -room))
    assert_none(wrong & np.isfinite(chord), intervals)


@having("monotonicity")
def test_it_rises_and_falls_where_it_says(operation):
    intervals, samples = boxes(operation)
    for k, (rises, falls) in enumerate(operation.monotonicity(*intervals)):
        held = [operand[:1] for operand in mixed(samples)]
        values = operation.numpy(*held[:k], samples[k], *held[k + 1 :])
        change, room = np.diff(values, axis=0), 1e-12 * (1 + np.abs(values[1:]))
        wrong = (rises & (change < -room)) | (falls & (change > room))
        assert_none(wrong & np.isfinite(change), intervals)


@pytest.mark.parametrize("name", [n for n, op in TABLE.items() if op.is_whole or op.keeps_whole])
def test_it_is_whole_where_it_says(name):
    operation = TABLE[name]
    operands = numbers(np.random.default_rng(6), (operation.arity, 200))
    values = operation.numpy(*(operands if operation.is_whole else np.rint(operands)))
    assert (values % 1 == 0).all()


def scips_least(program):
    structure, domain = Structure(program), program.domain
    text = scip_text(structure.form, domain, structure.limits()).text
    task = ScipTask(text, domain.size, False, Prices(1, 1, 1, 1), 600, Order())
    conversation = Conversation(task, lambda: None)
    while not (report := conversation.turn()).ended:
        pass
    return report.bound


@having("scip")
@pytest.mark.parametrize("integer", [False, True])
def test_scip_admits_its_value(operation, integer):
    """Held at a point, or near it, SCIP's least and largest value must have ours between them."""
    points, values = points_of(operation, 60)
    usable = np.flatnonzero(
        (np.abs(values) < 1e3) & ((points % 1 == 0).all(axis=1) | (not integer))
    )
    if not usable.size:
        points, usable = np.ones((1, operation.arity)), [0]
        values = operation.numpy(*points.T)
    compared = 0
    for k, reach in zip(usable, [0, 1, 0, 1], strict=False):
        for sign in (1.0, -1.0):
            program = program_of(operation, points[k], points[k] + reach, integer, sign)
            if Structure(program).least_objective((points[k], points[k] + reach)) == -np.inf:
                continue  # SCIP is not trusted at a pole
            try:
                least = scips_least(program)
            except Inexpressible:
                continue
            assert least <= sign * values[k] + 1e-5, points[k]
            if not reach and operation.shape != "jumping":
                assert least == pytest.approx(sign * values[k], abs=1e-5, rel=1e-5), points[k]
            compared += 1
    assert compared
