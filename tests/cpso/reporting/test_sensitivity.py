"""The sensitivity report, checked by solving again with the data moved."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import linprog

import cpso

MIX = {
    "sets": {"goods": ["doors", "windows", "frames"]},
    "variables": {"make": {"over": ["goods"], "lower": 0}},
    "parameters": {"profit": {"frames": 1, "doors": 3, "windows": 5}},
    "maximize": "profit @ make",
    "constraints": [
        "make['doors'] <= 4",
        "12 >= 2*make['windows']",
        "2 <= 3*make['doors'] + 2*make['windows'] + 4*make['frames'] <= 18",
    ],
}


def solve(document, **options):
    return cpso.solve(document | {"settings": {"seed": 1}}, **options)


def test_the_report_of_a_product_mix():
    result = solve(MIX)
    assert result.reduced_costs == {"make": pytest.approx({"doors": 0, "windows": 0, "frames": -3})}
    assert result.costs == {"make": {"doors": 3, "windows": 5, "frames": 1}}
    assert result.cost_ranges["make"] == {
        "doors": pytest.approx([0.75, 7.5]),
        "windows": [pytest.approx(2), None],
        "frames": [None, pytest.approx(4)],
    }
    assert [(c.value, c.limit, c.shadow_price, *c.price_range) for c in result.constraints] == [
        pytest.approx(row)
        for row in [(2, 4, 0, 2, None), (12, 12, 1.5, 6, 18), (18, 18, 1, 12, 24)]
    ]


@dataclass
class Program:
    """A linear program in plain units, which is sent in other units and solved again by SciPy."""

    sense: int
    cost: np.ndarray
    matrix: np.ndarray
    symbols: np.ndarray
    limits: np.ndarray
    bounds: np.ndarray

    def optimum(self):
        signs, equal = np.where(self.symbols == ">=", -1, 1), self.symbols == "=="
        rows = (signs[:, None] * self.matrix)[~equal], (signs * self.limits)[~equal]
        found = linprog(
            self.sense * self.cost, *rows, self.matrix[equal], self.limits[equal], self.bounds
        )
        return self.sense * found.fun if found.status == 0 else np.nan

    def moved(self, field, place, value):
        changed = getattr(self, field).copy()
        changed[place] = value
        return replace(self, **{field: changed})

    def document(self, columns, rows, objective):
        lower, upper = (self.bounds.T * columns).tolist()
        return {
            "variables": {"x": {"shape": [self.cost.size], "lower": lower, "upper": upper}},
            "parameters": {
                "c": (self.cost / columns * objective).tolist(),
                "A": (self.matrix / columns * rows[:, None]).tolist(),
                "b": (self.limits * rows).tolist(),
            },
            "minimize" if self.sense > 0 else "maximize": "c @ x",
            "constraints": [f"A[{i}] @ x {sign} b[{i}]" for i, sign in enumerate(self.symbols)],
        }


def random_program(rng, degenerate):
    """With a row of one variable, an equation of two and a fixed variable, for presolve to take."""
    size, height = rng.integers(3, 7), rng.integers(3, 7)

    def draw(low, high, *shape):
        numbers = rng.uniform(low, high, shape)
        return np.rint(numbers) if degenerate else numbers

    matrix = draw(-2, 4, height, size) * (rng.random((height, size)) < 0.8)
    matrix[:2] = 0
    matrix[0, 0], matrix[1, 1:3] = 2, [1, -3]
    matrix[~matrix.any(axis=1), 0] = 1
    symbols = rng.choice(["<=", ">="], height)
    symbols[1] = "=="
    inside = draw(1, 3, size)
    room = np.select([symbols == "<=", symbols == ">="], [1, -1]) * draw(0, 2, height)
    bounds = np.column_stack([inside - draw(0, 2, size), inside + draw(0, 3, size)])
    if size > 4:
        bounds[-1] = inside[-1]
    cost = draw(-3, 3, size)
    return Program(rng.choice([1, -1]), cost, matrix, symbols, matrix @ inside + room, bounds)


def ends_of(pair, unit, now):
    """Each end in plain units, which way it lies, and whether it is closed."""
    for end, way in zip(pair, (-1, 1), strict=True):
        yield (now + 50 * way if end is None else end / unit), way, end is not None


@pytest.mark.parametrize("seed", range(18))
def test_every_number_holds_when_the_data_is_moved(seed):
    rng, degenerate = np.random.default_rng(seed), seed % 3 == 2
    program = random_program(rng, degenerate)
    columns, rows = np.ones(program.cost.size), np.ones(program.limits.size)
    objective = 1.0
    if seed % 2:
        columns, rows = 10 ** rng.uniform(-5, 5, columns.size), 10 ** rng.uniform(-1, 4, rows.size)
        objective = 10 ** rng.uniform(-3, 8)
    result = solve(program.document(columns, rows, objective))
    best, x = program.optimum(), np.array(result.x["x"]) / columns
    assert result.objective / objective == pytest.approx(best, abs=1e-6)

    for i, report in enumerate(result.constraints):
        assert report.value / rows[i] == pytest.approx(program.matrix[i] @ x, abs=1e-9)
        if degenerate and report.shadow_price is None:
            continue
        price, limit = report.shadow_price * rows[i] / objective, program.limits[i]
        for end, way, is_closed in ends_of(report.price_range, rows[i], limit):
            assert (end - limit) * way >= -1e-9
            for at, holds in [(end - 1e-9 * way, True), (end + 0.1 * way, False)]:
                if holds or (is_closed and not degenerate):
                    change = program.moved("limits", i, at).optimum() - best
                    assert (abs(change - price * (at - limit)) < 1e-6) == holds, (i, at)

    for j, reduced in enumerate(result.reduced_costs["x"]):
        unit = objective / columns[j]
        for end, way, is_closed in ends_of(result.cost_ranges["x"][j], unit, program.cost[j]):
            assert (end - program.cost[j]) * way >= -1e-9
            for at, holds in [(end, True), (end + 0.1 * way, False)]:
                if holds or (is_closed and not degenerate):
                    other = program.moved("cost", j, at)
                    assert (abs(other.optimum() - other.cost @ x) < 1e-6) == holds, (j, at)
        if degenerate and reduced is None:
            continue
        raised = program.bounds[j] + 1e-4 * np.isclose(program.bounds[j], x[j])
        change = program.moved("bounds", j, raised).optimum() - best
        assert reduced / unit == pytest.approx(change / 1e-4, abs=1e-5)


def test_reduced_costs_stay_where_only_the_prices_are_not_unique():
    result = solve(
        {
            "variables": {"ship": {"shape": [2, 2], "lower": 0}},
            "minimize": "sum([[1, 4], [2, 2]]*ship)",
            "constraints": ["ship.sum(axis=1) == [3, 5]", "ship.sum(axis=0) == [4, 4]"],
        }
    )
    assert {(c.shadow_price, c.price_range) for c in result.constraints} == {(None, None)}
    assert np.allclose(result.reduced_costs["ship"], [[0, 3], [0, 0]])


@pytest.mark.parametrize(
    ("objective", "constraints", "expected"),
    [
        ("(x + 1)^2 + (y - 2)^2", [], (2, 0)),
        ("1e9*(x + 1)^2 + 1e-3*(y - 9)^2", [], (2e9, -8e-3)),
        ("x^2 + (y - 1e-5)^2", [], (0, 0)),
        ("3*x + y^2", ["x + y >= 1"], (1, 0)),
        ("exp(x) + y + n", ["x + y + n >= 0", "y >= x^2 + 1"], (1, 0)),
        ("x + (y - 2)^2", ["x == 0 or x >= 1"], (None, 0)),
        ("sqrt(x) + (y - 2)^2", [], (None, 0)),
        ("abs(x) + (y - 2)^2", [], (None, 0)),
        ("x + interp(y, [0, 5, 9], [5, 0, -40])", [], (1, None)),
        ("ceil(x) + x + (y - 2)^2", [], (None, 0)),
        ("x + max(y + 2*x, 2 - y)", [], (None, 0)),
        ("3*x + y^2", ["x + y >= 1", "2*x + 2*y >= 2"], (None, 0)),
    ],
)
def test_a_curved_model_has_true_reduced_costs_or_none(objective, constraints, expected):
    variables = {"x": [0, 5], "y": [0, 5], "n": {"type": "integer", "lower": 0, "upper": 3}}
    result = solve({"variables": variables, "minimize": objective, "constraints": constraints})
    found = result.reduced_costs["x"], result.reduced_costs["y"]
    for number, true in zip(found, expected, strict=True):
        # Where the model has a kink, the solver may have no multipliers to give at all.
        may_lack = None in expected and number is None
        assert may_lack or number == pytest.approx(true, rel=1e-5, abs=1e-7)
    assert result.cost_ranges is None


def test_a_large_model_has_its_report_on_request():
    document = {
        "variables": {"x": {"shape": [600], "lower": 0, "upper": 1}},
        "maximize": "arange(1, 601) @ x",
        "constraints": ["sum(x) <= 10.5"],
    }
    short = solve(document)
    assert (short.sensitivity_omitted, short.reduced_costs) == (True, None)
    full = solve(document, constraints="all")
    assert not full.sensitivity_omitted
    assert full.reduced_costs["x"] == pytest.approx(np.arange(1, 601) - 590)
    assert full.constraints[0].price_range == pytest.approx([10, 11])


def test_the_sides_of_each_kind_of_constraint():
    document = {
        "sets": {"s": ["a", "b"], "other": ["b", "a"]},
        "variables": {"v": {"over": ["s"]}, "w": {"over": ["other"]}, "n": {"type": "integer"}},
        "constraints": [
            "1e9 >= n/10",
            "0 <= v <= 5",
            "v <= w",
            "v[k] + 1 > 2 for k in s",
            "n < 4",
            "n == 0 or n >= 3",
        ],
    }
    found = cpso.evaluate(document, {"v": {"a": 1, "b": 4}, "w": {"a": 7, "b": 8}, "n": 1})
    assert [(c.value, c.limit) for c in found.constraints] == [
        *((0.1, 1e9), (1, 0), (4, 5), (1, 7), (4, 8), (2, 2), (5, 2), (1, 4), (None, None))
    ]
