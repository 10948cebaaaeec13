"""Solving and evaluating in this process."""

from collections.abc import Mapping
from typing import Any

from cpso.checking import check
from cpso.engine.driver import run
from cpso.engine.observer import Observer
from cpso.evaluation.report import evaluate_point
from cpso.problem import Problem
from cpso.result import Evaluation, Result


def solve(problem: Problem | Mapping[str, Any], *, observer: Observer | None = None) -> Result:
    """The best point found. Raises InvalidProblem, which lists every fault in the problem."""
    return run(check(problem), observer)


def evaluate(problem: Problem | Mapping[str, Any], x: Mapping[str, Any]) -> Evaluation:
    """The objective and every constraint at the point `x`."""
    return evaluate_point(check(problem), x)
