"""Limits, progress, cancelling and checkpoints."""

import json
from dataclasses import replace
from itertools import count, product
from pathlib import Path

import pytest

import cpso
from cpso.engine import driver
from cpso.engine.auto import AutoSearch
from cpso.engine.local import refiner
from cpso.engine.observer import Suspended
from cpso.lowering.checking import check

METHODS = ["auto", "cpso", "penalty"]
NEVER = {"target": -1e9}


@pytest.fixture(autouse=True)
def steps_always_end_before_a_hand_back(monkeypatch):
    """Or where a run is suspended would depend on how busy the machine is."""
    monkeypatch.setattr(driver, "_SUSPEND_GRACE_SECONDS", 1e6)


def model_of(problem, **settings):
    return check({**problem, "settings": {"seed": 3, **settings}})


def timeless(result):
    return result.model_dump(exclude={"elapsed"})


def suspended(model, observer):
    with pytest.raises(Suspended):
        driver.run(model, observer)
    return observer.updates[-1].checkpoint


def assert_never_goes_back(updates):
    for field in ("elapsed", "generation", "evaluations"):
        reported = [getattr(update.progress, field) for update in updates]
        assert reported == sorted(reported), field


@pytest.mark.parametrize("name", ["cec2006/g05", "engineering/pressure_vessel"])
def test_a_seed_reproduces_a_run_whoever_watches(case, recorder, name):
    model = model_of(case(name)["problem"])
    assert timeless(driver.run(model)) == timeless(driver.run(model, recorder()))


@pytest.mark.parametrize("method", METHODS)
def test_every_generation_is_reported_up_to_the_limit(case, recorder, method):
    seen = recorder()
    result = driver.run(
        model_of(case("paper/p7")["problem"], method=method, generations=40, prove=False), seen
    )
    assert (result.stop_reason, result.generations) == ("generations", 40)
    assert [entry.generation for entry in seen.entries] == list(range(1, 41))
    assert seen.entries[-1].objective == result.objective
    assert seen.updates[-1].best == result


def test_a_drawn_seed_is_reported(case):
    problem = case("paper/p4")["problem"]
    first = cpso.solve({**problem, "settings": {"generations": 20}})
    assert timeless(driver.run(model_of(problem, generations=20, seed=first.seed))) == timeless(
        first
    )


def test_long_histories_are_thinned(case, recorder):
    settings = {"method": "cpso", "population": 2, "generations": 10_001}
    driver.run(model_of(case("paper/p6")["problem"], **settings), seen := recorder())
    generations = [entry.generation for entry in seen.entries]
    assert generations[:1000] == list(range(1, 1001))
    assert generations == sorted(set(generations))
    assert (len(generations) < 1500, generations[-1]) == (True, 10_001)
    assert 64 < sum(len(update.frames) for update in seen.updates) < 130


@pytest.mark.parametrize("method", METHODS)
def test_the_target_is_in_the_users_sense(case, method):
    result = driver.run(model_of(case("paper/p7")["problem"], method=method, target=6.5))
    assert result.stop_reason == "target"
    assert result.feasible and result.objective >= 6.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seconds", [1e-9, 0.2])
def test_the_time_limit_leaves_a_true_answer(case, method, seconds):
    problem = case("paper/p4")["problem"]
    model = model_of(problem, method=method, generations=10**9, time_limit=seconds, **NEVER)
    result = driver.run(model)
    assert result.stop_reason == "time_limit"
    assert result.objective == cpso.evaluate(problem, result.x).objective


CHAIN = {
    "variables": {"x": {"shape": [300], "lower": -2, "upper": 2}},
    "minimize": "sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in range(299))",
}


def test_a_set_up_that_cannot_be_interrupted_is_not_begun_too_late(monkeypatch):
    unhurried = driver.run(model_of(CHAIN, generations=3))
    monkeypatch.setattr(refiner, "thread_time", count(step=100).__next__)
    result = driver.run(model_of(CHAIN, generations=3))
    assert (result.stop_reason, result.generations) == ("time_limit", 1)
    assert result.objective == cpso.evaluate(CHAIN, result.x).objective
    in_time = driver.run(model_of(CHAIN, generations=3, time_limit=900))
    assert timeless(in_time) == timeless(unhurried)


@pytest.mark.parametrize(("seconds", "priced"), [(0, True), (9, False)])
def test_a_cancel_skips_the_prices_only_if_the_derivatives_are_slow(monkeypatch, seconds, priced):
    problem = {
        "variables": {"x": {"shape": [300], "lower": 0, "upper": 1}},
        "minimize": "sum(x[i]^2 for i in range(300))",
        "constraints": ["sum(x) >= 3"],
    }

    class Cancelled(AutoSearch):
        def step(self):
            super().step()
            return "cancelled"

    monkeypatch.setattr(refiner, "thread_time", count(step=seconds).__next__)
    result = driver.run(model_of(problem, prove=False), search=Cancelled)
    assert result.objective == pytest.approx(0.03)
    assert result.constraints[0].shadow_price == (pytest.approx(0.02) if priced else None)


@pytest.mark.parametrize(
    "name", ["cec2006/g10", "logistics/5x5x5", "engineering/speed_reducer", None]
)
@pytest.mark.parametrize("polls", [0, 7, 30, 150])
def test_a_cancel_breaks_into_any_solver(case, recorder, name, polls):
    problem, seen = case(name)["problem"] if name else CHAIN, recorder("cancel", polls)
    result = driver.run(model_of(problem, **NEVER), seen)
    assert result.stop_reason == "cancelled"
    assert result.feasible == cpso.evaluate(problem, result.x).feasible


@pytest.mark.parametrize("method", ["cpso", "penalty"])
@pytest.mark.parametrize("name", ["paper/p5", "engineering/pressure_vessel"])
def test_a_resumed_swarm_ends_as_an_uninterrupted_one(case, recorder, method, name):
    model = model_of(case(name)["problem"], method=method, generations=200)
    checkpoint, seen = suspended(model, recorder("suspend", 75)), recorder()
    assert timeless(driver.run(model, seen, checkpoint)) == timeless(driver.run(model))
    assert seen.entries[0].generation > 50


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *product(["cec2006/g02", "engineering/speed_reducer"], METHODS),
        ("logistics/5x5x5", "auto"),  # the swarms treat it as they do any other model
    ],
)
@pytest.mark.parametrize("polls", [3, 400])
@pytest.mark.slow
def test_a_run_resumes_where_it_was_handed_back(case, recorder, name, method, polls):
    model = model_of(case(name)["problem"], method=method, **NEVER)
    before, after = recorder("suspend", polls), recorder("cancel", 400)
    result = driver.run(model, after, suspended(model, before))
    last, first = before.updates[-1].progress, after.updates[0].progress
    assert first.model_dump(exclude={"elapsed"}) == last.model_dump(exclude={"elapsed"})
    assert_never_goes_back(before.updates + after.updates)
    assert result.generations > last.generation
    assert not last.feasible or model.sense * result.objective <= model.sense * last.objective


def test_auto_counts_on_when_it_was_handed_back_inside_a_step(case, recorder, monkeypatch):
    monkeypatch.setattr(driver, "_SUSPEND_GRACE_SECONDS", 0.0)
    model = model_of(case("cec2006/g02")["problem"], **NEVER)
    before, after = recorder("suspend", 400), recorder("cancel", 400)
    checkpoint = suspended(model, before)
    assert json.loads(checkpoint)["search"] is None
    driver.run(model, after, checkpoint)
    assert after.entries[0].generation == before.entries[-1].generation + 1
    assert_never_goes_back(before.updates + after.updates)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_cancelled_as_it_resumes_reports_the_work_that_was_done(case, recorder, method):
    model = model_of(case("paper/p4")["problem"], method=method, **NEVER)
    checkpoint = suspended(model, before := recorder("suspend", 400))
    result, last = driver.run(model, recorder("cancel"), checkpoint), before.updates[-1].progress
    assert (result.generations, result.evaluations) == (last.generation, last.evaluations)
    assert result.objective == last.objective


def test_a_resumed_search_is_given_the_best_point_without_its_eliminated_variable(recorder):
    problem = {
        "variables": {"cost": [None, None], "a": [-9, 9]},
        "minimize": "cost",
        "constraints": ["cost == (a - 2)^2 + 1"],
    }
    model, searches = model_of(problem, **NEVER), []
    checkpoint = suspended(model, recorder("suspend", 100))

    def watched(run):
        searches.append(search := AutoSearch(run))
        assert search.pool.best.x == pytest.approx([2])
        return search

    driver.run(model, recorder("cancel", 100), checkpoint, watched)
    assert searches


def test_a_checkpoint_holds_the_time_that_was_reported_with_it(case, recorder):
    checkpoint = suspended(model_of(case("paper/p4")["problem"]), seen := recorder("suspend", 50))
    assert json.loads(checkpoint)["elapsed"] == seen.updates[-1].progress.elapsed


def test_a_checkpoint_of_another_version_keeps_the_best_point(case, recorder):
    model, seen = model_of(case("paper/p4")["problem"], method="cpso"), recorder("suspend", 400)
    foreign = json.loads(suspended(model, seen)) | {"version": 0, "search": "of another layout"}
    result = driver.run(model, recorder("cancel", 4), json.dumps(foreign).encode())
    assert result.objective == seen.updates[-1].progress.objective


def test_saving_at_every_step_changes_nothing(case, recorder, monkeypatch):
    model = model_of(case("logistics/5x5x5")["problem"], generations=8)
    alone = timeless(driver.run(model))
    monkeypatch.setattr(driver, "_CHECKPOINT_SECONDS", 0.0)
    assert timeless(driver.run(model, seen := recorder())) == alone
    assert any(update.checkpoint for update in seen.updates)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("checkpoints").iterdir()), ids=lambda path: path.stem
)
def test_checkpoints_of_every_release_resume(path, recorder):
    """Never edit these. When the search state changes, raise CHECKPOINT_VERSION and add some."""
    stored, seen = json.loads(path.read_bytes()), recorder()
    result = driver.run(check(stored["problem"]), seen, stored["checkpoint"].encode())
    assert seen.updates[0].progress.objective <= stored["objective"]
    assert seen.updates[0].progress.generation == stored["generation"]
    assert result.feasible and result.objective <= stored["objective"]


def test_the_bounds_of_a_released_checkpoint_are_not_believed(recorder):
    stored = json.loads((Path(__file__).with_name("checkpoints") / "2-auto.json").read_bytes())
    checkpoint, false = json.loads(stored["checkpoint"]), stored["objective"]
    search = json.loads(checkpoint["search"])
    entry = {"bound": false, "method": "convexity", "is_tentative": False}
    search["search"]["ledger"]["certificates"] = [entry]
    checkpoint |= {"bound": false, "search": json.dumps(search)}
    model, seen = check(stored["problem"]), recorder("cancel", 3)
    result = driver.run(model, seen, json.dumps(checkpoint).encode())
    assert result.verdict != "optimal"
    assert all((update.progress.bound or -1e9) < false for update in seen.updates)


def test_the_time_limit_covers_reading_the_model(case):
    model = model_of(case("paper/p4")["problem"], time_limit=5)
    result = driver.run(replace(model, seconds_to_read=6.0))
    assert (result.stop_reason, result.generations) == ("time_limit", 0)
    assert result.elapsed >= 6


def test_the_last_entry_has_the_bound_that_proved_the_answer(case, recorder):
    result = driver.run(model_of(case("paper/p7")["problem"]), seen := recorder())
    assert (result.verdict, seen.entries[-1].bound) == ("optimal", result.bound)


def test_a_solve_cut_short_in_its_second_pass_keeps_its_first(recorder, monkeypatch):
    observer, run_pass, ends = recorder(), refiner.Refiner._run, []
    observer.interruption = lambda: "cancel" if len(ends) > 1 else None

    def cancelled_in_the_second(self, problem, solver, patience, is_first):
        ends.append(problem.origin)
        while not is_first:
            self.meter.poll()
        return run_pass(self, problem, solver, patience, is_first)

    monkeypatch.setattr(refiner.Refiner, "_run", cancelled_in_the_second)
    valley = {"variables": {"x": [-9, 9], "y": [-9, 9]}, "minimize": "(x - 1)^4 + (y - x^2)^4"}
    result = driver.run(model_of(valley), observer)
    assert (result.stop_reason, list(result.x.values())) == ("cancelled", ends[1].tolist())
