"""`cpso -AMPL`, driven by Pyomo as it comes, and by hand as AMPL and JuMP drive it."""

import os
import random
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.mpec import Complementarity, complements

import cpso
from app.cli.main import main
from benchmarks.deployment import CPSO, free_port
from benchmarks.nl.writer import Sum, nl_file

Ending = pyo.TerminationCondition


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(CPSO).parent}{os.pathsep}{os.environ['PATH']}")
    return pyo.SolverFactory("cpso", options={"seed": 1})


@pytest.fixture
def solve(solver):
    return lambda model, **options: solver.solve(model, options=options).solver


@pytest.fixture
def solve_anywhere(solver, solve, where):
    if where:
        solver.options["url"] = where[-1]
    return solve


def with_duals():
    model = pyo.ConcreteModel()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.slow
def test_every_one_of_many_rows_gets_its_dual(solve_anywhere):
    """Each x would rather be 0, so a row that holds it at a has the dual 2a."""
    m = with_duals()
    m.x = pyo.Var(range(1200), bounds=(-9, 9))
    held = {i: (1 + i / 1000) * (-1 if i % 5 in (1, 3) else 1) for i in m.x}

    def rule(m, i):
        x, a = m.x[i], held[i]
        return [x >= a, x <= a, x == a, (a - 1, x, a), x <= a][i % 5]

    m.row = pyo.Constraint(range(1200), rule=rule)
    m.cost = pyo.Objective(expr=sum(m.x[i] ** 2 for i in m.x))
    assert solve_anywhere(m).termination_condition == Ending.optimal
    best = [0 if i % 5 == 4 else held[i] for i in m.x]
    assert [m.x[i].value for i in m.x] == pytest.approx(best, abs=1e-5)
    assert [m.dual[m.row[i]] for i in m.x] == pytest.approx([2 * x for x in best], abs=1e-4)


def test_a_maximum_has_duals_in_its_own_sense(solve):
    m = with_duals()
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    m.area = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    m.fence = pyo.Constraint(expr=m.x + 2 * m.y <= 4)
    assert solve(m).termination_condition == Ending.optimal
    assert (m.x(), m.y(), m.dual[m.fence]) == pytest.approx((2, 1, 1), abs=1e-4)


@pytest.mark.slow
def test_a_mixed_integer_optimum_is_called_global(solve):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(0, 9)), pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.k, m.open = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=(m.n - 2.6) ** 2 + (m.x - 1.5) ** 2 + m.open + m.k)
    m.switch = pyo.Constraint(expr=m.x <= 9 * m.open)
    m.cover = pyo.Constraint(expr=2 * m.k >= m.n)
    outcome = solve(m)
    assert (m.n(), m.k(), m.open(), m.x()) == (2, 1, 1, pytest.approx(1.5, abs=1e-4))
    assert outcome.termination_condition == Ending.optimal
    assert "global optimum, proved" in outcome.message


def apart():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    m.cost = pyo.Objective(expr=m.x)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.far = pyo.Constraint(expr=m.x + m.y >= 3)
    return m


@pytest.mark.slow
def test_an_infeasible_model_is_called_so(solve_anywhere):
    assert solve_anywhere(apart()).termination_condition == Ending.infeasible


@pytest.mark.slow
def test_finding_no_point_is_not_called_infeasible(solver):
    outcome = solver.solve(apart(), options={"method": "cpso", "generations": 20}).solver
    assert outcome.termination_condition == Ending.maxIterations
    assert "none ruled out" in outcome.message


@pytest.mark.slow
def test_an_unbounded_model_is_called_so(solve):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, None))
    m.gain = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    m.row = pyo.Constraint(expr=m.x <= m.y)
    assert solve(m).termination_condition == Ending.unbounded


def rugged():
    draw, m = random.Random(1), pyo.ConcreteModel()
    m.x = pyo.Var(range(40), bounds=(-5, 5))
    waves = (pyo.sin(draw.uniform(1, 9) * m.x[i] * m.x[j]) for i in m.x for j in range(i))
    m.cost = pyo.Objective(expr=sum(waves))
    return m


@pytest.mark.slow
def test_out_of_time_the_best_point_comes_back(solve_anywhere):
    m = rugged()
    outcome = solve_anywhere(m, time_limit=0.5, prove=True)
    assert outcome.termination_condition == Ending.maxIterations
    reported = re.search(r"objective ([-+.e\d]*\d)", outcome.message)[1]
    assert m.cost() == pytest.approx(float(reported), rel=1e-5)


@pytest.mark.slow
def test_an_optimum_that_was_only_searched_for_is_called_local(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-9, 9))
    m.cost = pyo.Objective(expr=m.x * pyo.sin(m.x) + pyo.cos(3 * m.x))
    outcome = solver.solve(m, options={"prove": False}).solver
    assert outcome.termination_condition == Ending.optimal
    assert "local optimum, not proved to be global" in outcome.message


@pytest.mark.slow
def test_duals_that_are_not_unique_still_prove_the_optimum(solver):
    """In a balanced transport problem, any one row follows from the others."""
    supply, demand, cost = [30, 20], [10, 25, 15], [[4, 6, 9], [5, 3, 7]]
    m = with_duals()
    m.ship = pyo.Var(range(2), range(3), bounds=(0, None))
    m.cost = pyo.Objective(expr=sum(cost[i][j] * m.ship[i, j] for i, j in m.ship))
    m.out = pyo.Constraint(range(2), rule=lambda m, i: sum(m.ship[i, :]) == supply[i])
    m.into = pyo.Constraint(range(3), rule=lambda m, j: sum(m.ship[:, j]) == demand[j])
    solver.solve(m)
    rows = [*m.out.values(), *m.into.values()]
    assert sum(m.dual[row] * row.ub for row in rows) == pytest.approx(m.cost())
    assert all(m.dual[m.out[i]] + m.dual[m.into[j]] <= cost[i][j] + 1e-6 for i, j in m.ship)


def test_values_agree_with_pyomo_under_the_authors_names(tmp_path):
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(["Lyon", "Graz"], bounds=(-2, 2))
    a, b = m.flow.values()
    m.rate = pyo.Expression(expr=pyo.exp(a) + 3 * b + 1)
    step = pyo.Expr_if(pyo.inequality(0, a, 1), m.rate**2, abs(b) / (1 + a**2))
    m.cost = pyo.Objective(expr=step - m.rate + pyo.floor(b))
    m.cap = pyo.Constraint(["a b"], rule=lambda m, _: m.rate * a + b + 2 <= 4)
    m.write(str(tmp_path / "model.nl"), io_options={"symbolic_solver_labels": True})
    document, draw = cpso.read_file(tmp_path / "model.nl"), random.Random(1)
    for _ in range(10):
        a.value, b.value = draw.uniform(-1, 2), draw.uniform(-2, 2)
        found = cpso.evaluate(document, {"flow_Lyon": a.value, "flow_Graz": b.value})
        assert found.objective == pytest.approx(m.cost())
        assert found.constraints[0].slack == pytest.approx(m.cap["a b"].uslack())
    assert found.constraints[0].name == m.cap["a b"].name


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["SOS", "complementarity"])
def test_pyomo_shows_what_was_refused(solver, caplog, feature):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 1))
    m.cost = pyo.Objective(expr=-m.x[0] - m.x[1])
    if feature == "SOS":
        m.either = pyo.SOSConstraint(var=m.x, sos=1)
    else:
        m.either = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
    with pytest.raises(ApplicationError):
        solver.solve(m)
    assert f"{feature} constraints" in caplog.text


@pytest.fixture
def stub(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    objectives = [Sum("o5 v0 n2"), Sum(linear={0: 3}, maximize=True)]
    rows = [Sum(linear={0: 1}), Sum(linear={0: 2}, lower=2, upper=8)]
    data = nl_file([(0, 9)], objectives, rows, form="little-endian")
    (tmp_path / "my.model.nl").write_bytes(data.replace(b"b3 1 1 0", b"b3 2 3 0 1e-07"))
    return str(tmp_path / "my.model")


def test_the_answer_has_the_layout_that_ampl_reads(stub):
    os.environ["cpso_options"] = "objno 1 seed = 1 inertia=(0.9, 0.4) method='auto'"  # noqa: SIM112
    assert main([stub, "-AMPL", "objno=2"]) == 0
    words, rest = Path(f"{stub}.sol").read_text().split("\n\nOptions\n")
    *numbers, last = rest.splitlines()
    assert "objective 12" in words
    options, sizes, duals, point = [5, 2, 3, 0], [2, 2, 1, 1], [0, 1.5], [4]
    assert list(map(float, numbers)) == pytest.approx([*options, *sizes, 1e-7, *duals, *point])
    assert last.split()[:2] == ["objno", "1"]


@pytest.mark.parametrize(
    ("option", "status", "words"),
    [
        ("timelimit=5", 2, "Did you mean 'time_limit'?"),
        ("time_limit=soon", 2, "'soon' is not a number"),
        ("prove", 2, "name=value"),
        ("objno=first", 2, "whole number"),
        ("url=http://127.0.0.1:{}", 3, "`cpso serve` is running"),
    ],
)
def test_a_bad_option_is_explained_and_leaves_no_old_answer(stub, capsys, option, status, words):
    Path(f"{stub}.sol").write_text("old")
    assert main([f"{stub}.nl", "-AMPL", "objno=1", option.format(free_port())]) == status
    assert words in capsys.readouterr().err
    assert not Path(f"{stub}.sol").exists()


def test_a_missing_model_is_explained(stub, capsys):
    assert (main(["-AMPL"]), main([f"{stub}s", "-AMPL"])) == (2, 2)
    assert "my.models.nl: No such file" in capsys.readouterr().err
