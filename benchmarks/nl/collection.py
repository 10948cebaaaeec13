"""Solves a folder of .nl files as a modelling tool would, and judges them by its expected.json.

That file gives each model an `objective` to reach, a reason for which it is `refused`, or nothing.
Where CasADi can read a model, it judges the answer, and our values at random points.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import casadi
import numpy as np

import cpso
from benchmarks.deployment import CPSO
from cpso.formats.nl.translation import translate

POINTS = 5


class Reference:
    """A model as CasADi's own reader has it, which always minimises."""

    def __init__(self, file):
        self.nlp = nlp = casadi.NlpBuilder()
        nlp.import_nl(str(file))
        self.function = casadi.Function("f", [casadi.vcat(nlp.x)], [nlp.f, casadi.vcat(nlp.g)])

    def at(self, x):
        """The objective, and the slack of each row."""
        objective, rows = (np.array(part).ravel() for part in self.function(x))
        return objective[0], np.minimum(rows - self.nlp.g_lb, self.nlp.g_ub - rows)


def named(model, x):
    point = {}
    for (name, position), value in zip(model.variables, x, strict=True):
        if position is None:
            point[name] = value
        else:
            point.setdefault(name, []).append(value)
    return point


def disagreement(model, reference):
    """The largest relative difference in the objective or a slack, at random points."""
    draw, worst = np.random.default_rng(1), 0.0
    sense = -1 if "maximize" in model.document else 1
    for _ in range(POINTS):
        x = draw.uniform(0.1, 2, model.header.variables)
        found = cpso.evaluate(model.document, named(model, x.tolist()))
        ours = np.array([found.objective, *(row.slack for row in found.constraints)], dtype=float)
        objective, slacks = reference.at(x)
        theirs = np.array([sense * objective, *slacks[list(model.rows)]])
        differences = np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)
        differences[np.isnan(ours) & ~np.isfinite(theirs)] = 0
        worst = np.maximum(worst, differences.max())
    return worst


def judge(file, expected, options):
    """Whether the file did as expected, and a line about it."""
    began = time.monotonic()
    done = subprocess.run([CPSO, file, "-AMPL", *options], capture_output=True, text=True)
    seconds = time.monotonic() - began
    if done.returncode:
        return expected.get("refused", "\0") in done.stderr, done.stderr.strip()
    model = translate(file.read_bytes())
    *numbers, last = file.with_suffix(".sol").read_text().splitlines()
    x = [float(line) for line in numbers[-model.header.variables :]]
    found = cpso.evaluate(model.document, named(model, x))
    good, objective, words = found.feasible and "refused" not in expected, found.objective, ""
    if (best := expected.get("objective")) is not None:
        reference = Reference(file)
        objective, slacks = reference.at(x)
        difference = disagreement(model, reference)
        good &= objective <= best + 1e-4 * max(abs(best), 0.01) and difference < 1e-9
        good &= slacks.min(initial=0) >= -1e-6
        words = f", expected {best:.8g}, readers differ by {difference:.0e}"
    return good, f"code {last.split()[-1]}, {seconds:.1f} s, objective {objective:.8g}{words}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("options", nargs="*", default=["seed=1"], help="such as time_limit=10")
    parser.add_argument("--only", nargs="+", help="names of models")
    args = parser.parse_args()
    expected = json.loads((args.folder / "expected.json").read_text())
    passed = []
    with tempfile.TemporaryDirectory() as folder:
        for name in args.only or expected:
            file = Path(shutil.copy(args.folder / f"{name}.nl", folder))
            good, words = judge(file, expected[name], args.options)
            passed.append(good)
            print(f"{'ok  ' if good else 'MISS'} {name}: {words}", flush=True)
    print(f"{sum(passed)} of {len(passed)} as expected")


if __name__ == "__main__":
    main()
