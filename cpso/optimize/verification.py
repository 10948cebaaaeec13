"""Checks a trace against its function. The formula is read back from its text, as a solve does."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats
from cpso.model.graph import Graph
from cpso.model.program import Program, Rows
from cpso.model.values import Array
from cpso.optimize.documents import Documents, model_of
from cpso.optimize.task import Box
from cpso.schema.errors import InvalidProblem
from cpso.tracing.graph import TRUTHS, Unsupported, compute, ordered
from cpso.tracing.paths import Formula, Untraceable

# Two values agree outright if they are this near, relatively: sums in another order differ less.
_AGREEMENT = 1e-12
# Otherwise they must be within what errors of this relative size in each operation can cause.
_ROUNDING = 3e-14
# Near the smallest float, a value has lost most of its digits.
_UNDERFLOW = 1e-290
_FINEST_STEPS = 4 * np.finfo(float).smallest_subnormal  # its error there, however small it is
_ROUNDING_DRAWS = 6
# These only move or select values, or give whole numbers. They have no rounding error.
_EXACT = {*TRUTHS, "take", "join", "where", "min", "max", "amin", "amax", "abs", "neg"}
_JUMPING = {*TRUTHS, "floor", "ceil", "round", "trunc", "sign", "mod"}
_REACHES = (1e-3, 0.1, 0.5, 1.0, 3.0, 10.0, 100.0, 1.0, 3.0, 30.0)
"""How far sampled points lie from the start, in units of each variable's size."""
_UNIFORM_SAMPLES = 10


def sample_points(box: Box) -> Floats:
    """Allowed points: the start, some near it and far from it, corners, and round numbers."""
    rng, start = np.random.default_rng(0), box.start
    width = box.upper - box.lower
    size = np.where(start != 0, abs(start), np.minimum(width, 1.0))
    around = start + np.outer(_REACHES, size) * rng.normal(size=(len(_REACHES), start.size))
    reach = 10 * np.maximum(size, 1.0)
    low = np.where(np.isfinite(box.lower), box.lower, start - reach)
    high = np.where(np.isfinite(box.upper), box.upper, start + reach)
    shares = rng.random((_UNIFORM_SAMPLES, start.size))
    shares = np.vstack([shares, shares[:2].round(), np.zeros(start.size), np.ones(start.size)])
    spread = low * (1 - shares) + high * shares
    points = box.nearest(np.vstack([start, around, spread, spread[:2].round(), 0 * start]))
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


class Trace:
    """A function's formula as the solver reads it. Raises Untraceable if that refuses it."""

    def __init__(self, documents: Documents, formula: Formula) -> None:
        self.formula, self.node, self._documents = formula, formula.node, documents
        self._blocks = list(documents.box.blocks.values())
        if not self.node.value.size:  # no document can hold an empty array
            formula = replace(formula, node=documents.graph.zero)
        try:
            self._model = model_of(documents.of_formula(formula))
        except Unsupported as error:
            raise Untraceable(f"the function {error}") from None
        except InvalidProblem as error:
            detail = error.faults[0].detail.rstrip(".")
            raise Untraceable(f"its formula is refused: {detail}") from None
        value, domain = (self._model.definitions[name] for name in ("value", "domain"))
        self._cells, self._source = value.cells.ravel()[: self.node.value.size], value.source
        self._value, self._domain = _evaluator_of(value), _evaluator_of(domain)

    def _in_model_order(self, x: Any) -> Any:
        return np.concatenate([x[members] for members in self._blocks])

    def at(self, x: Floats) -> Floats:
        """The formula's values, flattened. They are NaN outside its domain."""
        point = self._in_model_order(x)
        return np.where(self._domain(point), self._value(point)[: self._cells.size], np.nan)

    def disagreement(self, x: Floats, actual: Floats) -> str | None:
        """How the formula differs from what the function gave at a point, if it does."""
        expected, actual = self.at(x), actual.ravel()
        if not np.isfinite(actual).all() and not np.isfinite(expected).all():
            return None
        if expected.shape != actual.shape:
            return f"it gives {actual.size} values at {_brief(x)}, and its trace {expected.size}"
        errors = abs(actual - expected)
        allowed = _AGREEMENT * abs(self._finite(expected)) + _UNDERFLOW
        if not (errors <= allowed).all():
            allowed = allowed + self.rounding_error(x)
        if (errors <= allowed).all():
            return None
        k = int(np.argmin(errors <= allowed))
        return (
            f"it gives {actual[k]:.15g} at {_brief(x)}, where its trace gives {expected[k]:.15g}, "
            "so it depends on something that the trace did not see"
        )

    @staticmethod
    def _finite(values: Floats) -> Floats:
        return np.where(np.isfinite(values), values, 0.0)

    def rounding_error(self, x: Floats) -> Floats:
        """Estimated by disturbing each operation. No jump is crossed, so none is excused."""
        documents, rng, nodes = self._documents, np.random.default_rng(0), ordered([self.node])
        given = {documents.variables[n]: x[members] for n, members in documents.box.blocks.items()}
        draws: list[dict[Any, Floats]] = []
        deviation = np.zeros(self.node.shape)
        for _ in range(1 + _ROUNDING_DRAWS):
            values: dict[Any, Floats] = {}
            for node in nodes:
                if not node.args:
                    values[node] = given.get(node, node.value)
                elif draws and node.op in _JUMPING:
                    values[node] = draws[0][node]
                else:
                    operands = [values[arg] for arg in node.args]
                    if draws and node.op not in _EXACT:
                        operands = _disturbed(node.op, operands, rng)
                    values[node] = compute(node.op, operands, node.data)
            draws = draws or [values]
            change = abs(values[self.node] - draws[0][self.node])
            deviation = np.maximum(deviation, self._finite(change))
        return deviation.ravel()

    @cached_property
    def _derivatives(self) -> Derivatives:
        assert self._source
        rows = (Rows(self._source, equality=True),)
        return Derivatives(Program(self._model.program.domain, Graph().constant(0.0), rows))

    def jacobian(self, x: Floats) -> Floats:
        """Exact, with a row for each of the function's values."""
        if not self._source:
            return np.zeros((self._cells.size, x.size))
        derivatives, order = self._derivatives, self._in_model_order(np.arange(x.size))
        matrix = np.zeros((derivatives.height, x.size))
        entries = derivatives.entries(self._in_model_order(x))
        matrix[derivatives.rows, order[derivatives.columns]] = entries
        return np.asarray(matrix[1 + self._cells])

    def hessian(self, x: Floats) -> Floats:
        """Exact, for a function with one value and no whole-number variables."""
        if not self._source:
            return np.zeros((x.size, x.size))
        weights = np.zeros(1 + self._source.size)
        weights[1 + self._cells] = 1.0
        product = self._derivatives.hessian_times
        return np.array([product(np.concatenate([x, weights, unit])) for unit in np.eye(x.size)])


def _evaluator_of(array: Array) -> Callable[[Floats], Floats]:
    cells = array.cells.ravel()
    if array.source is None:
        return lambda _: cells.astype(float)
    evaluator = Evaluator([array.source])
    return lambda point: evaluator.at(point)[cells]


def _disturbed(op: str, operands: list[Floats], rng: np.random.Generator) -> list[Floats]:
    """An exponent stays whole, so that a negative base stays allowed, and knots stay in order."""
    count = 1 if op in ("pow", "interp") else len(operands)
    moved = [
        a * (1 + _ROUNDING * rng.uniform(-1, 1, a.shape))
        + _FINEST_STEPS * np.sign(a) * rng.random(a.shape)
        for a in operands[:count]
    ]
    return [*moved, *operands[count:]]


def _brief(x: Floats) -> str:
    shown = ", ".join(f"{value:.6g}" for value in x[:4])
    return f"x = [{shown}{', …' * (x.size > 4)}]"
