"""On random models, presolve keeps the optimum and maps points, duals and rows back."""

import numpy as np
import pytest

from cpso.analysis.structure import Structure
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.presolve.chain import Chain
from cpso.presolve.epigraph import epigraph
from cpso.presolve.steps import presolve
from tests.cpso.random_graphs import random_points, random_program
from tests.cpso.random_models import around_an_optimum

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def values_at(program, x):
    return Evaluator(program.outputs).at(x)


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_and_its_multipliers_come_back(seed):
    known = around_an_optimum(seed)
    source = check(known.problem).program
    chain = presolve(Structure(source))
    x = chain.reduce_point(known.x)
    values = values_at(chain.program, x)
    assert values[0] == pytest.approx(known.objective)
    assert chain.program.violation(values) < 1e-9
    assert chain.program.domain.snap(x) == pytest.approx(x)
    assert chain.restore_point(x) == pytest.approx(known.x)
    # A variable that a row fixed is put on its bound, as a solver would leave it.
    x, duals = chain.program.domain.snap(x), known.duals[chain.origin]
    domain = chain.program.domain
    for end in (domain.lower, domain.upper):
        x = np.where(np.abs(x - end) < 1e-12, end, x)
    assert chain.restore_duals(duals, x) == pytest.approx(known.duals, abs=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_every_point_comes_back_with_its_objective_and_its_violated_rows(seed):
    source = check(around_an_optimum(seed).problem).program
    chain = presolve(Structure(source))
    reduced = chain.program
    for x in reduced.domain.snap(np.random.default_rng(seed).normal(size=(4, reduced.domain.size))):
        inner, outer = values_at(reduced, x), values_at(source, chain.restore_point(x))
        assert outer[0] == pytest.approx(inner[0])
        violated = chain.restore_rows(np.flatnonzero(reduced.excess(inner) > 1e-9))
        assert violated.tolist() == np.flatnonzero(source.excess(outer) > 1e-9).tolist()


@pytest.mark.parametrize("seed", range(40))
def test_an_epigraph_is_exact_and_its_slack_never_helps(seed):
    source, rng = random_program(seed), np.random.default_rng(seed)
    chain, count = Chain(Structure(source), [epigraph]), 1 + source.row_count
    evaluate = Evaluator(chain.program.outputs)
    for x in random_points(3):
        y, values = chain.reduce_point(x), values_at(source, x)
        assert evaluate.at(y)[:count] == pytest.approx(values)
        assert (evaluate.at(y)[count:] <= 1e-12).all()
        moves = rng.normal(size=(200, y.size)) * (rng.random((200, y.size)) < 2 / y.size)
        tried = evaluate(y + moves * (np.arange(y.size) >= x.size))
        allowed = tried[(tried[:, count:] <= 1e-12).all(axis=1), :count]
        assert (allowed[:, 0] >= values[0] - 1e-9).all()
        assert (source.excess(allowed) >= source.excess(values) - 1e-9).all()
