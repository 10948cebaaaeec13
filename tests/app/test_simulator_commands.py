"""`cpso solve … -- COMMAND` and `cpso work`, with real commands."""

import json
import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from app.cli.main import main
from benchmarks.deployment import CPSO, eventually, is_alive
from tests.app.samples import bowl, submit

PROBLEM = {
    "variables": {
        "span": {"lower": -2, "upper": 2, "start": -1.5},
        "ribs": {"type": "integer", "shape": [2], "lower": 0, "upper": 9, "start": [3, 4]},
    },
    "outputs": ["drag"],
    "minimize": "drag",
    "settings": {"evaluations": 6, "seed": 1},
}
# Answers three trials. Then it waits, with a child that ignores SIGTERM.
STALLS = """echo . >> calls; [ $(wc -l < calls) -le 3 ] && echo {span} && exit
(trap '' TERM; exec sleep 100) & echo $! > child.new; mv child.new child; wait"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    Path("problem.json").write_text(json.dumps(PROBLEM))


@pytest.fixture
def cpso(capsys):
    return lambda *words: (main(list(words)), *capsys.readouterr())


def logged():
    return [json.loads(line) for line in Path("log").read_text().splitlines()[1:]]


def stalled_child():
    eventually(Path("child").exists, 60)
    return psutil.Process(int(Path("child").read_text()))


def test_values_reach_the_command_as_arguments_and_json_and_no_shell_reads_them(cpso, where):
    os.environ["OMP_NUM_THREADS"] = "7"
    script = 'printf "%s|" "$@" $OMP_NUM_THREADS >> seen; cat >> seen; echo meshing; echo "$1"'
    words = ["{span}", "--ribs={ribs}", "{other} {{span}} $(touch ran); *", "-AMPL", "--"]
    command = ["sh", "-c", script, "sh", *words]
    status, out, _ = cpso("solve", "problem.json", "--json", *where, "--", *command)
    result, seen = json.loads(out), Path("seen").read_text().splitlines()
    assert seen[0] == (
        '-1.5|--ribs=[3,4]|{other} {-1.5} $(touch ran); *|-AMPL|--|7|{"span":-1.5,"ribs":[3,4]}'
    )
    assert (status, len(seen), result["evaluations"]) == (0, 6, 6)
    assert result["outputs"]["drag"] == min(float(line.split("|")[0]) for line in seen)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("command", "said"),
    [
        (["sh", "-c", "echo '  at line 3' >&2; exit 9"], ["status 9", "|   at line 3"]),
        (["echo", "drag = 3"], ["cannot be read: 'drag = 3'", '{"drag": 1.5}']),
        (["echo", '{"lift": 3}'], ["last line", "'drag' is missing"]),
        (["./simulate --fast"], ["cannot be started", "No shell"]),
    ],
)
def test_a_failure_at_the_first_point_stops_the_run_and_is_shown(cpso, where, command, said):
    status, out, err = cpso("solve", "problem.json", *where, "--", *command)
    assert (status, out) == (2, "")
    assert [words for words in said if words not in err] == []


def test_later_failures_and_time_outs_fail_their_trials(cpso, where):
    script = """echo . >> calls; case $(wc -l < calls) in
      2) echo 'bad mesh' >&2; exit 1;; 3) sleep 100 & echo $! > child; wait;; *) echo 1;; esac"""
    options = ["--log", "log", "--timeout", "1", "--evaluations", "4", *where]
    status, _, err = cpso("solve", "problem.json", *options, "--", "sh", "-c", script)
    assert [trial["error"] for trial in logged()] == [
        None,
        "The command exited with status 1. Its standard error ended: bad mesh",
        "The command was ended at its time-out of 1 s.",
        None,
    ]
    assert status == 0
    assert "Trial 2 failed" in err and "2 of 4 trials failed" in err and " of 4 trials, " in err
    child = int(Path("child").read_text())
    assert not (psutil.pid_exists(child) and is_alive(psutil.Process(child)))


@pytest.mark.slow
def test_ctrl_c_ends_the_process_group_and_the_log_lets_the_run_go_on(cpso, where):
    words = ["solve", "problem.json", "--json", "--log", "log", *where, "--", "sh", "-c"]
    with subprocess.Popen([CPSO, *words, STALLS], stdout=subprocess.PIPE) as run:
        child = stalled_child()
        run.send_signal(signal.SIGINT if where else signal.SIGTERM)
        result = json.loads(run.communicate(timeout=60)[0])
    assert (run.returncode, result["stop_reason"], result["evaluations"]) == (0, "cancelled", 3)
    eventually(lambda: not is_alive(child))
    assert [trial["error"] for trial in logged()] == [None] * 3

    for _ in range(2):  # the second finds the whole budget in the log
        status, out, _ = cpso(*words, "echo . >> later; echo {span}")
        assert (status, len(Path("later").read_text().split())) == (0, 3)
        assert json.loads(out)["objective"] == min(trial["objective"] for trial in logged())
    assert len({json.dumps(trial["x"]) for trial in logged()}) == 6


def test_work_can_be_stopped_at_no_cost_and_another_ends_the_job(cpso, service):
    path = submit(service.http, PROBLEM)
    words = ["work", path.rpartition("/")[2], "--url", service.url]
    with subprocess.Popen([CPSO, *words, "--", "sh", "-c", STALLS]) as run:
        child = stalled_child()
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    eventually(lambda: not is_alive(child))
    job = service.http.get(path).json()
    assert [job["status"], *list(job["trials"].values())[:3]] == ["running", 0, 3, 0]

    status, out, _ = cpso(*words, "--workers", "3", "--", "echo", "{span}")
    assert (status, service.http.get(path).json()["trials"]["done"]) == (0, 6)
    assert "feasible" in out


def test_a_command_and_outputs_must_come_together(cpso, service):
    Path("plain.json").write_text(json.dumps(bowl()))
    Path("notes").write_text("mine")
    ordinary = submit(service.http, bowl()).rpartition("/")[2]
    refusals = {
        ("solve", "problem.json"): "Nothing supplies",
        ("solve", "plain.json", "--", "true"): "Declare them",
        ("solve", "plain.json", "--workers", "2"): "are for a command",
        ("solve", "problem.json", "--log", "notes", "--", "true"): "another file",
        ("solve", "problem.json", "--log", "no/log", "--", "true"): "Cannot keep the log",
        ("work", ordinary): "Give a command",
        ("work", ordinary, "--url", service.url, "--", "true"): "no outputs",
    }
    for words, said in refusals.items():
        status, _, err = cpso(*words)
        assert (status, said in err) == (2, True), words
    assert Path("notes").read_text() == "mine"
    assert cpso("solve", "--json", "--", "plain.json")[0] == 0
