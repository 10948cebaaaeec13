"""cpso.solve with a function that supplies the outputs."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cpso
from cpso.lowering.checking import check
from cpso.trials.log import InvalidLog

WING = {
    "variables": {"span": [2, 12], "ribs": {"type": "integer", "lower": 3, "upper": 20}},
    "outputs": {"drag": {}, "stress": {"shape": [2]}},
    "minimize": "drag + 0.1*ribs",
    "constraints": ["stress <= 250", "span <= 0.8*ribs"],
    "settings": {"evaluations": 60, "seed": 1},
}


def wing(x):
    return {"drag": 20 / x["span"], "stress": np.array([30, 40]) * x["span"]}


def with_settings(problem, **settings):
    return problem | {"settings": problem.get("settings", {}) | settings}


class Recorded:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x)
        return self.function(x)


@pytest.mark.parametrize("method", ["auto", "cpso", "penalty"])
@pytest.mark.parametrize("workers", [1, 4])
def test_the_budget_is_spent_on_distinct_points_that_meet_the_known_constraints(method, workers):
    calls = Recorded(wing)
    problem = with_settings(WING, method=method, population=10)
    result = cpso.solve(problem, evaluate=calls, workers=workers)
    assert len({(x["span"], x["ribs"]) for x in calls.points}) == len(calls.points) == 60
    assert all(type(x["ribs"]) is int and 3 <= x["ribs"] <= 20 for x in calls.points)
    assert all(2 <= x["span"] <= 0.8 * x["ribs"] + 1e-9 for x in calls.points)
    assert (result.verdict, result.stop_reason) == ("feasible", "generations")
    assert result.evaluations == 60 and result.x in calls.points
    assert result.outputs["drag"] == 20 / result.x["span"]
    assert result.objective == pytest.approx(result.outputs["drag"] + 0.1 * result.x["ribs"])


def test_a_start_is_the_first_trial_and_known_results_are_free():
    variables = {"span": {"lower": 2, "upper": 12, "start": 3.3}}
    variables["ribs"] = WING["variables"]["ribs"] | {"start": 17}
    best = {"span": 6.25, "ribs": 8}
    problem = WING | {"variables": variables, "known": [{"x": best, "outputs": wing(best)}]}
    calls = Recorded(wing)
    result = cpso.solve(with_settings(problem, evaluations=5), evaluate=calls)
    assert calls.points[0] == {"span": 3.3, "ribs": 17} and best not in calls.points
    assert (result.x, result.evaluations) == (best, 5)


def test_an_exception_stops_the_run_at_the_first_point_and_fails_a_later_trial():
    with pytest.raises(ZeroDivisionError):
        cpso.solve(WING, evaluate=lambda x: 1 / 0)
    with pytest.raises(cpso.InvalidProblem, match="'stress' is missing"):
        cpso.solve(WING, evaluate=lambda x: {"drag": 1})
    calls = Recorded(lambda x: wing(x) if len(calls.points) % 3 else 1 / 0)
    result = cpso.solve(WING, evaluate=calls)
    assert result.feasible
    assert "20 of 60 trials failed" in result.warnings[0].detail
    assert "ZeroDivisionError" in result.warnings[0].detail


def test_a_mistake_in_the_function_leaves_no_failed_trials_in_the_log(tmp_path):
    others = threading.Semaphore(0)

    def broken(x):
        if x == {"span": 7, "ribs": 12}:  # the first point, which fails last
            assert others.acquire(timeout=30) and others.acquire(timeout=30)
            time.sleep(0.2)
        others.release()
        raise NameError("a typo")

    with pytest.raises(NameError):
        cpso.solve(WING, evaluate=broken, workers=3, log=tmp_path / "log")
    assert (tmp_path / "log").read_text() == ""


def test_an_observer_sees_progress_and_cancels_with_the_best_point():
    class Impatient:
        wants_checkpoints = False

        def __init__(self):
            self.updates = []

        def interruption(self):
            return "cancel" if len(calls.points) >= 20 else None

        def update(self, update):
            self.updates.append(update)

    calls, observer = Recorded(wing), Impatient()
    result = cpso.solve(WING, evaluate=calls, observer=observer)
    assert (result.stop_reason, result.evaluations, result.feasible) == ("cancelled", 20, True)
    entries = [entry for update in observer.updates for entry in update.entries]
    assert [entry.evaluations for entry in entries] == list(range(1, 21))
    assert entries[-1].objective == result.objective and observer.updates[-1].best == result


def test_a_run_whose_trials_all_fail_has_no_verdict():
    result = cpso.solve(WING, evaluate=lambda x: {"drag": None, "stress": [1, 2]})
    assert (result.verdict, result.objective, result.outputs) == ("unknown", None, None)


def test_constraints_that_use_no_output_can_prove_it_infeasible_without_a_trial():
    problem = WING | {"constraints": ["stress <= 250", "span >= 10 + ribs"]}
    result = cpso.solve(problem, evaluate=lambda x: 1 / 0)
    assert (result.verdict, result.conflict, result.evaluations) == ("infeasible", ["c2"], 0)


def test_a_small_domain_is_tried_whole_and_the_run_ends():
    problem = {
        "variables": {"a": {"values": [1, 10, 100]}, "b": {"type": "binary", "shape": [2]}},
        "outputs": ["f"],
        "maximize": "f",
        "constraints": ["sum(b) <= 1"],
        "settings": {"evaluations": 100},
    }
    result = cpso.solve(problem, evaluate=lambda x: x["a"] + x["b"] @ [1, 2])
    assert (result.evaluations, result.objective, result.stop_reason) == (9, 102, "converged")


def test_an_executor_is_used_and_left_open():
    with ThreadPoolExecutor(3) as pool:
        assert cpso.solve(WING, evaluate=wing, workers=pool).evaluations == 60
        assert pool.submit(int).result() == 0


def test_a_run_that_is_interrupted_goes_on_from_its_log_as_if_it_had_not_been(tmp_path):
    def interrupted(x):
        if len(first.points) > 25:
            raise KeyboardInterrupt
        return wing(x)

    log, first, second = tmp_path / "log", Recorded(interrupted), Recorded(wing)
    problem = with_settings(WING, seed=None)
    with pytest.raises(KeyboardInterrupt):
        cpso.solve(problem, evaluate=first, log=log)
    log.write_bytes(log.read_bytes() + b'{"id": 26, "x": {"sp')
    result = cpso.solve(problem, evaluate=second, log=log)
    whole = Recorded(wing)
    cpso.solve(with_settings(WING, seed=result.seed), evaluate=whole)
    assert first.points[:25] + second.points == whole.points
    assert [json.loads(line)["x"] for line in log.read_text().splitlines()[1:]] == whole.points


def test_a_log_serves_a_run_with_another_seed_and_a_larger_budget(tmp_path):
    calls = Recorded(wing)
    cpso.solve(WING, evaluate=calls, log=tmp_path / "log")
    again = with_settings(WING, seed=2, evaluations=80)
    assert cpso.solve(again, evaluate=calls, log=tmp_path / "log").evaluations == 80
    assert len({(x["span"], x["ribs"]) for x in calls.points}) == len(calls.points) == 80


@pytest.mark.parametrize(
    "text",
    ["my notes", "{}\n", "[1]\n", '{"cpso_trial_log": 1, "seed": 1}\n{"x": {"other": 1}}\n'],
)
def test_a_file_that_is_no_log_of_the_problem_is_left_alone(tmp_path, text):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InvalidLog, match="another file"):
        cpso.solve(WING, evaluate=wing, log=tmp_path / "log")
    assert (tmp_path / "log").read_text() == text


def test_a_point_is_evaluated_with_its_outputs():
    x = {"span": 7, "ribs": 10}
    problem = WING | {"definitions": {"worst": "max(stress)"}}
    evaluation = cpso.evaluate(problem, x, wing(x))
    assert (evaluation.violation, evaluation.definitions) == (30, {"worst": 280})


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"outputs": ["drag", "stress", "span"]}, "/outputs/span"),
        ({"outputs": ["drag", "drag"]}, "/outputs"),
        ({"outputs": {"drag": {"over": "nothing"}, "stress": {}}}, "/outputs/drag/over/0"),
        ({"outputs": {"drag": {}, "stress": {"shape": [10**6] * 2}}}, "/outputs/stress"),
        ({"outputs": {"drag": {"size": 3}}}, "/outputs/drag/size"),
        ({"known": [{"x": {}, "drag": 1}]}, "/known/0/drag"),
        ({"known": [{"x": {"span": 3}, "outputs": {}}]}, "/known/0/x"),
        ({"known": [{"x": {"span": 3, "ribs": 4}, "outputs": {}}]}, "/known/0/outputs/drag"),
        ({"settings": {"prove": True}}, "/settings/prove"),
        ({"minimize": None, "objectives": [{"minimize": "drag"}] * 2}, "/outputs"),
        ({"outputs": None, "minimize": "span", "constraints": []}, "/settings/evaluations"),
    ],
)
def test_a_mistake_is_refused_at_its_place(change, pointer):
    with pytest.raises(cpso.InvalidProblem) as refusal:
        cpso.solve(WING | change, evaluate=wing)
    assert refusal.value.faults[0].pointer == pointer


def test_outputs_are_refused_where_nothing_supplies_them():
    with pytest.raises(cpso.InvalidProblem, match="evaluate="):
        cpso.solve(WING)
    with pytest.raises(cpso.InvalidProblem, match="not supported here"):
        check(WING)


def test_outputs_may_have_labels_and_a_complete_result_lists_every_constraint():
    problem = {
        "sets": {"sites": ["Lyon", "Graz"]},
        "variables": {"x": {"over": "sites", "lower": 0, "upper": 1}},
        "outputs": {"load": {"over": "sites"}, "stress": {"shape": [600]}},
        "maximize": "load['Lyon'] + load['Graz']",
        "constraints": ["stress <= 1"],
        "settings": {"evaluations": 12, "seed": 1},
    }

    def simulate(x):
        return {"load": x["x"], "stress": np.linspace(1, 2, 600) * x["x"]["Graz"]}

    result = cpso.solve(problem, evaluate=simulate, constraints="all")
    assert result.outputs["load"] == result.x["x"] == pytest.approx({"Lyon": 1, "Graz": 0.5})
    assert [report.value for report in result.constraints] == result.outputs["stress"]
