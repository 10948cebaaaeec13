"""One rule for every solver: what counts as solved, and when time is up."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cpso.analysis.box import Box, search_box
from cpso.analysis.structure import Structure
from cpso.evaluation.evaluator import Evaluator
from cpso.lowering.checking import check
from cpso.model.arrays import Floats
from cpso.reporting.points import evaluate_point

TOLERANCE = 1e-6
GAP = 1e-4


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    problem: dict[str, Any]
    target: float
    """The worst objective, in the problem's own sense, that counts as solved."""


def load_cases(folders: list[Path]) -> list[Case]:
    """The files that have a known optimum."""
    cases = []
    for path in (path for folder in folders for path in sorted(folder.glob("*.json"))):
        content = json.loads(path.read_bytes())
        problem, reference = content["problem"], content["reference"]
        if "objective" in reference and reference.get("feasible", True):
            best = reference.get("objective_exact", reference["objective"])
            gap = reference.get("gap", GAP * max(abs(best), 1e-2))
            target = best - gap if "maximize" in problem else best + gap
            cases.append(Case(path.parent.name, path.stem, problem, target))
    return cases


class Over(Exception):
    """The problem is solved, or the time is spent."""


class Referee:
    """The clock starts before the problem is parsed, so every solver pays for its own set-up."""

    def __init__(self, case: Case, seed: int, cap: float, to_target: bool = True) -> None:
        self.started = time.perf_counter()
        self.seed, self.cap = seed, cap
        settings = {"seed": seed, "time_limit": cap, "target": case.target if to_target else None}
        self.model = check({**case.problem, "settings": settings})
        self.program = self.model.program
        self.target = self.model.sense * case.target
        self.answer: dict[str, Any] | None = None
        self.seconds, self.proved, self.tolerance = cap, False, TOLERANCE
        self.to_target = to_target
        self._evaluator: Evaluator | None = None

    def seconds_left(self) -> float:
        left = self.cap - (time.perf_counter() - self.started)
        if left <= 0:
            raise Over
        return left

    def stop_the_clock(self) -> None:
        self.seconds = time.perf_counter() - self.started

    def claim(self, x: dict[str, Any], proved: bool = False, tolerance: float = TOLERANCE) -> None:
        self.stop_the_clock()
        self.answer, self.proved, self.tolerance = x, proved, tolerance

    def named(self, x: Floats) -> dict[str, Any]:
        return self.model.variables.named(self.program.domain.snap(x))

    def search_box(self) -> Box:
        with np.errstate(all="ignore"):
            return search_box(self.program, Structure(self.program).bounds)

    def evaluate(self, points: Floats) -> Floats:
        """Values at the nearest allowed points. Ends the run at the first that solves it."""
        self.seconds_left()
        self._evaluator = self._evaluator or Evaluator(self.program.outputs)
        points = self.program.domain.snap(np.atleast_2d(points))
        values = self._evaluator(points)
        for k in np.flatnonzero(values[:, 0] <= self.target):
            if self.program.violation(values[k]) <= TOLERANCE:
                self.claim(self.named(points[k]))
                raise Over
        return np.where(np.isfinite(values).all(axis=1, keepdims=True), values, 1e30)

    def is_solved(self) -> bool:
        """Whether the answer stands up to a fresh evaluation."""
        if self.answer is None or (self.to_target and self.seconds > self.cap):
            return False
        found = evaluate_point(self.model, self.answer)
        if found.violation is None or found.violation > self.tolerance:
            return False
        return self.model.sense * found.objective <= self.target
