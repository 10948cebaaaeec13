"""The paper's algorithm, piece by piece and whole."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpso
from cpso.analysis.box import Box
from cpso.engine.swarm import ranking
from cpso.engine.swarm.particles import Flight, Scores, Swarm

FLIGHT = Flight("global", 2.0, 2.0, (0.9, 0.4), 0.1)


def solve(problem, **settings):
    return cpso.solve({**problem, "settings": {"method": "cpso", "seed": 1, **settings}})


def test_constraint_fitness_scales_each_constraint_across_the_swarm():
    excess = np.array([[0, 0], [1, 1000], [2, 2000], [4, 4000]], dtype=float)
    assert ranking.deficits(excess, np.random.default_rng(0)) == pytest.approx([0, 0.25, 0.5, 1])


def test_feasibility_ranks_before_the_objective_and_undefined_ranks_last():
    values = np.array([[np.nan, 0], [-9, 2], [-5, 1], [7, -1], [3, 0]], dtype=float)
    swarm = Swarm.at(np.zeros((5, 1)), np.zeros((5, 1)), rows=1)
    scores = Scores.of(values, np.maximum(values[:, 1:], 0), np.zeros(1))
    swarm.remember(swarm.x, scores, np.random.default_rng(0))
    assert swarm.order.tolist() == [4, 3, 2, 1, 0]


@given(st.integers(2, 30), st.floats(0, 1), st.integers(0, 999))
def test_neighbours_are_the_nearest_in_constraint_fitness(count, share, seed):
    rng = np.random.default_rng(seed)
    deficit, rank = rng.random(count), rng.permutation(count)
    size = ranking.neighbourhood_size(count, share)
    nearest = np.abs(deficit[:, None] - deficit).argsort(axis=1)[:, :size]
    assert (
        ranking.best_of_nearest(rank, deficit, size).tolist() == rank[nearest].min(axis=1).tolist()
    )


def test_the_ring_breaks_ties_among_feasible_particles():
    rank, deficit = np.array([0, 3, 5, 4, 2, 1]), np.array([0, 0, 0.5, 0, 0, 0])
    assert ranking.best_of_nearest(rank, deficit, 3)[deficit == 0].tolist() == [0, 0, 2, 1, 0]


def test_the_neighbourhood_grows_and_the_inertia_falls():
    assert [ranking.neighbourhood_size(51, share) for share in (0, 0.5, 1)] == [1, 26, 51]
    assert [FLIGHT.weight(share) for share in (0, 0.5, 1)] == pytest.approx([0.9, 0.65, 0.4])


def test_velocity_is_capped_and_a_crossing_goes_halfway():
    sides = np.zeros(1), np.full(1, 10.0)
    swarm = Swarm.at(np.array([[9.6], [5.0]]), np.array([[50.0], [-500.0]]), rows=0)
    swarm.fly(FLIGHT, 0, Box(*sides, *sides), np.random.default_rng(0))
    assert swarm.v.ravel().tolist() == [1, -1]
    assert swarm.x.ravel() == pytest.approx([9.8, 4])


@pytest.mark.parametrize("number", range(1, 9))
def test_the_papers_problems(case, number):
    known = case(f"paper/p{number}")
    result = solve(known["problem"])
    assert (result.violation, result.stop_reason, result.evaluations) == (0, "generations", 50_000)
    share = {2: 0.06, 5: 0.06}.get(number, 1e-3)
    assert result.objective == pytest.approx(known["reference"]["objective"], rel=share, abs=1e-9)


@pytest.mark.parametrize("method", ["cpso", "penalty", "auto"])
@pytest.mark.parametrize(
    "setting",
    [
        {"neighborhood": "ring"},
        {"population": 11},
        {"c1": 0.5},
        {"c2": 0.5},
        {"inertia": [0.5, 0.1]},
        {"max_velocity": 0.01},
        {"seed": 2},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_every_setting_changes_the_flight(case, recorder, method, setting):
    def frames(**more):
        settings = {"method": method, "seed": 1, "generations": 30, "c1": 1.9, **more}
        cpso.solve(
            {**case("paper/p3")["problem"], "settings": settings}, observer=(seen := recorder())
        )
        return [frame.positions for update in seen.updates for frame in update.frames]

    assert frames() == frames() != frames(**setting)


def test_the_box_grows_to_a_distant_optimum():
    result = solve({"variables": {"a": [0, None]}, "minimize": "(log(a) - 12)^2"})
    assert result.x["a"] == pytest.approx(np.exp(12), rel=1e-6)


@pytest.mark.parametrize(("objective", "reason"), [("-a", "unbounded"), ("1/a", "generations")])
def test_only_an_objective_without_a_limit_is_unbounded(objective, reason):
    assert solve({"variables": {"a": [1, None]}, "minimize": objective}).stop_reason == reason


def test_the_box_grows_no_further_than_a_huge_bound():
    result = solve({"variables": {"a": [0, 1e20]}, "minimize": "-a"})
    assert result.stop_reason == "generations"
    assert 0.99e20 < result.x["a"] <= 1e20
