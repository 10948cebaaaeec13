import io
import json
import os
import pty
import select
import signal
import subprocess
import sys

import pytest

from app.cli.main import main
from benchmarks.deployment import CPSO, free_port
from benchmarks.nl.writer import Sum, nl_file

PROBLEM = {
    "name": "fence",
    "variables": {"x": [0, 5], "y": [0, None]},
    "maximize": "x*y",
    "constraints": [{"name": "length", "expression": "x + 2y <= 4"}],
    "settings": {"seed": 1},
}


@pytest.fixture(params=["here", "on a service"])
def where(request):
    return [] if request.param == "here" else ["--url", request.getfixturevalue("service").url]


@pytest.fixture
def solve(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ | {"COLUMNS": "120"})

    def run(problem, *options):
        path = tmp_path / "problem.json"
        path.write_text(json.dumps(problem))
        return main(["solve", str(path), *options]), *capsys.readouterr()

    return run


def test_a_feasible_answer_is_a_table_and_status_0(solve, where):
    status, out, _ = solve(PROBLEM, *where)
    rows = {line.split()[0]: line.split() for line in out.splitlines() if line.strip()}
    assert status == 0
    assert float(out.splitlines()[0].removeprefix("fence: highest objective found")) == 2
    assert (float(rows["x"][1]), rows["x"][2:]) == (pytest.approx(2, abs=1e-4), ["0", "5"])
    assert rows["length"][-3:] == ["0", "1", "active"]
    assert "seed 1" in out


def test_json_is_all_that_goes_to_standard_output_and_options_win(solve, where):
    problem = PROBLEM | {"constraints": ["x + 2y < 4"]}
    status, out, err = solve(problem, "--json", "--method", "cpso", "--seed", "7", *where)
    assert (status, json.loads(out)["generations"]) == (0, 1000)
    assert "warning: /constraints/0" in err


def test_an_infeasible_answer_says_so_with_status_1(solve, where):
    status, out, _ = solve(PROBLEM | {"constraints": ["x >= 6"]}, "--method", "cpso", *where)
    assert status == 1
    assert "NO FEASIBLE POINT FOUND" in out
    assert "VIOLATED" in out


def test_every_fault_is_listed_with_status_2(solve, where):
    status, out, err = solve(PROBLEM | {"maximize": "x*z"}, "--time-limit", "soon", *where)
    assert (status, out) == (2, "")
    assert "problem.json: error: /maximize, column 3:" in err
    assert "error: /settings/time_limit:" in err


def test_a_missing_file_a_bad_address_and_an_absent_service_are_explained(solve, tmp_path, capsys):
    assert main(["solve", str(tmp_path / "absent.yaml")]) == 2
    assert "No such file" in capsys.readouterr().err
    assert solve(PROBLEM, "--url", "ftp://127.0.0.1")[0] == 2
    status, _, err = solve(PROBLEM, "--url", f"http://127.0.0.1:{free_port()}")
    assert status == 3
    assert "`cpso serve` is running" in err


def test_standard_input_may_hold_a_wrapped_yaml_problem(solve, monkeypatch, capsys):
    text = b"problem:\n  variables: {n: {lower: 1e-1, upper: 5, type: integer}}\n  minimize: n\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    assert main(["solve", "-", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == {"n": 1}


def test_an_nl_file_is_known_by_its_content(solve, monkeypatch, capsys):
    data = nl_file([(2, 5)], [Sum("o5 v0 n2")], form="little-endian")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert main(["solve", "-", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == {"x1": 2}


def test_all_constraints_are_listed_on_request(solve, where):
    problem = PROBLEM | {"constraints": ["x + y <= 4 + i for i in range(600)"]}
    _, out, _ = solve(problem, "--json", "--all-constraints", *where)
    assert [row["name"] for row in json.loads(out)["constraints"]] == [
        f"c1[{i}]" for i in range(600)
    ]


@pytest.mark.parametrize(("flag", "prove"), [("--prove", True), ("--no-prove", False)])
def test_the_gap_and_the_wish_for_proof_reach_the_job(solve, service, flag, prove):
    problem = PROBLEM | {"settings": {"prove": not prove, "time_limit": 1}}
    _, _, err = solve(problem, flag, "--gap", "0.01", "--url", service.url)
    job = err.split("/#/jobs/")[1].split()[0]
    settings = service.http.get(f"/v1/jobs/{job}/problem").json()["settings"]
    assert (settings["gap"], settings["prove"]) == (0.01, prove)


def test_names_are_neither_markup_nor_escapes(solve):
    name = "[/bold] :smile: \x1b[2J\x9b"
    shown = r"[/bold] :smile: \x1b[2J\x9b"
    constraints = [{"name": name, "expression": "x >= 6"}]
    _, out, _ = solve(PROBLEM | {"name": name, "constraints": constraints}, "--method", "cpso")
    _, _, err = solve(PROBLEM | {name: 1})
    assert out.count(shown) >= 2
    assert shown in err
    assert not {"\x1b", "\x9b"} & set(out + err)


def test_a_long_table_says_what_it_leaves_out(solve):
    problem = {
        "variables": {"x": {"shape": [10, 10], "lower": 1, "upper": 2}},
        "minimize": "sum(x)",
        "constraints": ["x[i,0] <= 3 for i in range(10)"],
        "settings": {"generations": 2},
    }
    _, out, _ = solve(problem)
    assert "x[3,9]" in out
    assert out.count("x[i,0] <= 3") == 1
    assert "and 60 more: see --json" in out


def test_on_a_terminal_a_bar_shows_and_ctrl_c_prints_the_best_so_far(tmp_path, where):
    path = tmp_path / "endless.json"
    path.write_text(json.dumps(PROBLEM | {"settings": {"method": "cpso", "generations": 10**9}}))
    screen, terminal = pty.openpty()
    command = [CPSO, "solve", path, "--json", *where]
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=env) as process:
        os.close(terminal)
        shown = b""
        while b", best " not in shown and select.select([screen], [], [], 30)[0]:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=30)[0])
    os.close(screen)
    assert b"generation " in shown
    assert (process.returncode, result["stop_reason"], result["feasible"]) == (0, "cancelled", True)


def test_help_imports_nothing_heavy():
    code = (
        "import app.cli.main, sys; print({'numpy', 'pydantic', 'rich', 'httpx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
