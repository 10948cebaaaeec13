import csv
import io
import json
import os
import pty
import select
import signal
import subprocess
import sys

import pytest
from scipy.stats import linregress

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
    objective = out.splitlines()[0].removeprefix("fence: proved optimal, objective")
    assert float(objective) == pytest.approx(2)
    assert float(rows["Bound"][1].rstrip(",")) == pytest.approx(2, abs=1e-3)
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


def test_a_proved_conflict_lists_its_constraints_and_bounds(solve):
    problem = {"variables": {"x": {"shape": [8], "lower": 0, "upper": 1}}, "minimize": "x[0]"}
    status, out, _ = solve(problem | {"constraints": ["sum(x) >= 9"]})
    lines = [line.strip() for line in out.splitlines()]
    assert (status, lines[0]) == (1, "Result: PROVED INFEASIBLE")
    assert {"These cannot all hold", "c1", "x[0] <= 1", "x[7] <= 1"} <= set(lines)


def test_each_warning_is_printed_once_and_no_objective_is_made_up(solve, where):
    problem = {"variables": {"x": [0, 1]}, "constraints": ["1e-9*x >= 2e-9", "x < 2"]}
    _, out, err = solve(problem, "--method", "cpso", *where)
    assert out.startswith("Result: feasible, all constraints are met\n")
    assert (err.count("met only because"), err.count("warning: /constraints/1")) == (1, 1)


def test_labels_make_a_matrix_and_a_long_vector_a_plot(solve):
    problem = {
        "sets": {"plants": ["Lyon", "[b]Graz"], "markets": ["north", "south"]},
        "variables": {
            "ship": {"over": ["plants", "markets"], "lower": {"[b]Graz": 2, "Lyon": 1}},
            "spare": {"over": ["plants"], "lower": [3, 4], "upper": {"[b]Graz": 9, "Lyon": None}},
            "level": {"shape": [200], "lower": [7 * (k == 101) for k in range(200)]},
        },
        "definitions": {"total": "sum(ship)"},
        "minimize": "total + sum(spare) + sum(level)",
    }
    lines = [" ".join(line.split()) for line in solve(problem)[1].splitlines()]
    assert {"ship north south", "Lyon 1 1", "[b]Graz 2 2", "total 6"} <= set(lines)
    assert {"spare[Lyon] 3 3 - at lower", "spare[[b]Graz] 4 4 9 at lower"} <= set(lines)
    assert {"7 | *", "0 |" + "*" * 60} <= set(lines)
    rows = {row["name"]: row for row in csv.DictReader(solve(problem, "--csv")[1].splitlines())}
    assert float(rows["level[101]"]["value"]) == 7
    assert (rows["ship[[b]Graz,south]"]["lower"], rows["total"]["kind"]) == ("2", "definition")


def test_a_fit_has_its_standard_errors(solve):
    t, y = [0, 1, 2, 3], [1.1, 2.9, 5.2, 6.8]
    problem = {"variables": {"a": [None, None], "b": [None, None]}, "fit": "y ~ a*t + b"}
    problem["parameters"] = {"t": t, "y": y}
    error = linregress(t, y).stderr
    _, out, _ = solve(problem)
    assert "sum of squared residuals" in out
    assert "degrees of freedom 2" in out
    row = next(line.split() for line in out.splitlines() if line.startswith("a "))
    assert float(row[2]) == pytest.approx(error, rel=1e-3)
    rows = list(csv.DictReader(solve(problem, "--csv")[1].splitlines()))
    named, line = {row["name"]: row for row in rows}, linregress(t, y)
    assert float(named["a"]["standard_error"]) == pytest.approx(error)
    assert float(named["r_squared"]["value"]) == pytest.approx(line.rvalue**2)
    points = [row for row in rows if row["kind"] == "point"]
    for row, at, observed in zip(points, t, y, strict=True):
        fitted = line.slope * at + line.intercept
        numbers = [float(row[name]) for name in ("t", "observed", "value", "residual")]
        assert numbers == pytest.approx([at, observed, fitted, observed - fitted], abs=1e-6)


def test_a_problem_on_standard_input_reads_its_file_from_the_current_folder(
    tmp_path, monkeypatch, capsys, where
):
    (tmp_path / "data.csv").write_text("y\n2\n4\n")
    problem = {
        "tables": {"d": {"file": "data.csv"}},
        "variables": {"k": [0, 5]},
        "minimize": "sum((k - d.y)^2)",
    }
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(json.dumps(problem).encode())))
    assert main(["solve", "-", "--json", *where]) == 0
    assert json.loads(capsys.readouterr().out)["x"]["k"] == pytest.approx(3)


def test_a_front_is_printed_and_exported_with_its_names_as_text(solve):
    goals = [{"name": " =gain\x1b", "maximize": "x"}, {"minimize": "x^2"}]
    problem = {"variables": {"x": [0, 2]}, "objectives": goals, "settings": {"points": 5}}
    _, out, _ = solve(problem)
    assert out.startswith("Result: feasible, 5 points on the front\n")
    assert ["5", "2", "4", "2"] in [line.split() for line in out.splitlines()]
    names, *rows = csv.reader(solve(problem, "--csv")[1].splitlines())
    assert (names, len(rows)) == ([r"'=gain\x1b", "f2", "x"], 5)
    for gain, cost, x in (map(float, row) for row in rows):
        assert (gain, cost) == pytest.approx((x, x**2))


def test_a_webhook_needs_a_service_which_judges_its_host(solve, service):
    status, _, err = solve(PROBLEM, "--webhook", "http://127.0.0.1/done")
    assert (status, "--url" in err) == (2, True)
    status, _, err = solve(PROBLEM, "--webhook", "http://127.0.0.1/done", "--url", service.url)
    assert (status, "CPSO_WEBHOOK_HOSTS" in err) == (2, True)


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
    assert "and 560 more: see --all-constraints" in solve(problem, *where)[1]
    assert "c1[599]" in solve(problem, "--all-constraints", *where)[1]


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
        "variables": {"x": {"shape": [10, 5, 2], "lower": 1, "upper": 2}},
        "minimize": "sum(x)",
        "constraints": ["x[i,0,0] <= 3 for i in range(10)"],
        "settings": {"generations": 2},
    }
    _, out, _ = solve(problem)
    assert "x[3,4,1]" in out
    assert out.count("x[i,0,0] <= 3") == 1
    assert "and 60 more: see --csv or --json" in out


@pytest.mark.slow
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


def test_a_wide_gap_is_written_out_except_for_a_fit(solve):
    problem = {
        "variables": {"a": [None, None], "b": [None, None]},
        "parameters": {"t": [0, 1, 2, 3, 4], "y": [10, 6.2, 3.6, 2.3, 1.3]},
        "settings": {"seed": 1},
    }
    assert "Bound 0, gap 100%" in solve(problem | {"minimize": "sum((y - a*exp(-b*t))^2)"})[1]
    assert "Bound" not in solve(problem | {"fit": "y ~ a*exp(-b*t)"})[1]


def test_a_linear_program_has_its_sensitivity_report(solve, where):
    problem = {
        "variables": {"x": [0, 4], "y": [0, None]},
        "maximize": "3x + 2y",
        "constraints": [{"name": "hours", "expression": "x + y <= 6"}],
    }
    lines = [line.split() for line in solve(problem, *where)[1].splitlines()]
    assert ["x", "1", "3", "2", "unlimited"] in lines
    assert ["hours", "2", "6", "4", "unlimited"] in lines
    _, _, y, hours = csv.DictReader(solve(problem, "--csv", *where)[1].splitlines())
    assert [float(y[k]) for k in ("reduced_cost", "cost", "range_low", "range_high")] == [
        0,
        2,
        0,
        3,
    ]
    assert (float(hours["value"]), hours["range_high"]) == (6, "unlimited")


def test_a_large_report_is_fetched_for_the_export(solve, where):
    problem = {
        "variables": {"x": {"shape": [501], "lower": 0, "upper": 1}},
        "maximize": "arange(501) @ x",
        "constraints": ["sum(x) <= 1.5"],
    }
    assert "ranges: see --all-constraints" in solve(problem, *where)[1]
    _, first, *_ = csv.DictReader(solve(problem, "--csv", *where)[1].splitlines())
    assert float(first["reduced_cost"]) == pytest.approx(-499)
