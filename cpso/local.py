"""Solving and evaluating in this process."""

from collections.abc import Mapping
from typing import Any, Literal

from cpso.engine.driver import run
from cpso.engine.observer import Observer
from cpso.formats.tables.sources import with_tables_read
from cpso.lowering.checking import check
from cpso.reporting.points import evaluate_point
from cpso.schema.problem import Problem
from cpso.schema.result import Evaluation, Result


def solve(
    problem: Problem | Mapping[str, Any],
    *,
    observer: Observer | None = None,
    constraints: Literal["all"] | None = None,
) -> Result:
    """The best point found. Raises InvalidProblem, which lists every fault in the problem."""
    return run(check(with_tables_read(problem)), observer, complete=constraints == "all")


def evaluate(problem: Problem | Mapping[str, Any], x: Mapping[str, Any]) -> Evaluation:
    """The objective and every constraint at the point `x`."""
    return evaluate_point(check(with_tables_read(problem)), x)
