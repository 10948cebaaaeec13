"""The library leaves the program that calls it as it found it."""

import contextlib
import json
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import psutil
import pytest

import cpso
from cpso.engine import driver
from cpso.engine.observer import Suspended
from cpso.lowering.checking import check

LINEAR = {
    "variables": {"a": [0, 9], "b": [0, 9]},
    "maximize": "a + b",
    "constraints": ["2*a + b <= 4", "a + 2*b <= 5"],
}
FOR_IPOPT = {
    "variables": {"x": {"shape": [300], "lower": -2, "upper": 2}},
    "minimize": "sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in range(299))",
    "settings": {"generations": 2},
}
FOR_SCIP = {
    "variables": {"a": [0, 4], "b": [0, 4], "n": {"type": "integer", "lower": 1, "upper": 9}},
    "minimize": "n/3 - a*b + sin(3*a)",
    "constraints": ["a^2 + 4*b^2 <= n"],
}
# The signal comes from another process, once the named function is at work.
CALLER = """
import json, signal, sys, threading, time, traceback
import cpso

def announce():
    main = threading.main_thread().ident
    while not any(
        frame.f_code.co_filename.endswith(sys.argv[2]) and frame.f_code.co_name == sys.argv[3]
        for frame, _ in traceback.walk_stack(sys._current_frames()[main])
    ):
        time.sleep(0.001)
    print("inside", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=announce, daemon=True).start()
try:
    cpso.solve(json.loads(sys.argv[1]))
except KeyboardInterrupt:
    print("interrupted")
"""


def seeded(problem, **settings):
    usual = {"seed": 0, "time_limit": 600}
    return problem | {"settings": usual | problem.get("settings", {}) | settings}


def timeless(result):
    return result.model_dump(exclude={"elapsed"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "file", "function"),
    [(FOR_IPOPT, "ipopt.py", "eval"), (FOR_SCIP, "sidecar.py", "turn")],
    ids=["ipopt", "scip"],
)
def test_ctrl_c_reaches_the_caller(problem, file, function):
    endless = json.dumps(seeded(problem, target=-1e9, generations=None, time_limit=60))
    with subprocess.Popen(
        [sys.executable, "-c", CALLER, endless, file, function],
        cwd=Path(__file__).parents[3],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as caller:
        assert caller.stdout.readline() == "inside\n"
        caller.send_signal(signal.SIGINT)
        assert caller.communicate() == ("interrupted\n", "")


@pytest.mark.parametrize("problem", [LINEAR, FOR_IPOPT, FOR_SCIP], ids=["highs", "ipopt", "scip"])
def test_a_run_prints_nothing_and_changes_no_setting(problem, capfd):
    def settings():
        handlers = [signal.getsignal(number) for number in signal.valid_signals()]
        return list(warnings.filters), handlers, np.geterr(), np.random.get_state()[1].tolist()

    before = settings()
    assert cpso.solve(seeded(problem)).feasible
    assert settings() == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("goes_first", [True, False])
def test_the_callers_own_highs_keeps_its_threads(threads, goes_first):
    def own_optimum():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.maximize(highs.addVariable(0, 2))
        return highs.getObjectiveValue()

    def caller():
        assert not goes_first or own_optimum() == 2
        result = cpso.solve(seeded(LINEAR))
        return result.verdict, result.objective, own_optimum()

    with ThreadPoolExecutor(1) as thread:  # where HiGHS has not run yet
        assert thread.submit(caller).result() == ("optimal", pytest.approx(3), 2)


def test_a_seed_reproduces_a_proof_by_scip():
    first, second = (cpso.solve(seeded(FOR_SCIP)) for _ in range(2))
    assert first.proof == "branch_and_bound"
    assert timeless(first) == timeless(second)


def test_threads_may_solve_at_once():
    problems = [seeded(problem) for problem in (LINEAR, FOR_IPOPT, FOR_SCIP)]
    alone = [timeless(cpso.solve(problem)) for problem in problems]
    with ThreadPoolExecutor(6) as threads:
        assert list(map(timeless, threads.map(cpso.solve, problems * 2))) == alone * 2


@pytest.mark.slow
def test_a_run_outlives_its_sidecar(recorder):
    class Killer(recorder):
        killed = 0

        def interruption(self):
            for child in psutil.Process().children():
                with contextlib.suppress(psutil.Error):
                    if "cpso.solvers.sidecar_main" in child.cmdline():
                        child.kill()
                        self.killed += 1

    optimum = cpso.solve(seeded(FOR_SCIP)).objective
    result = cpso.solve(seeded(FOR_SCIP, generations=12), observer=(killer := Killer()))
    assert killer.killed
    assert result.feasible and result.bound <= optimum
    assert cpso.solve(seeded(FOR_SCIP)).verdict == "optimal"


def test_a_run_resumes_with_its_bound(recorder, monkeypatch):
    monkeypatch.setattr(driver, "_SUSPEND_GRACE_SECONDS", 1e6)
    monkeypatch.setattr(driver, "_UPDATE_SECONDS", 0.0)
    optimum = cpso.solve(seeded(FOR_SCIP)).objective

    class OnceBounded(recorder):
        def interruption(self):
            bound = self.updates[-1].progress.bound if self.updates else None
            return "suspend" if bound is not None and bound > optimum - 0.01 else None

    model, before, after = check(seeded(FOR_SCIP, target=-9)), OnceBounded(), recorder("cancel", 20)
    with pytest.raises(Suspended):
        driver.run(model, before)
    last = before.updates[-1]
    result = driver.run(model, after, last.checkpoint)
    assert after.updates[0].progress.bound == last.progress.bound
    assert last.progress.bound <= result.bound <= optimum
