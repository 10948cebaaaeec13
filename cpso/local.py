"""Solving and evaluating in this process."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Literal

from cpso.engine.driver import run
from cpso.engine.observer import Observer
from cpso.formats.tables.sources import with_tables_read
from cpso.lowering.checking import check
from cpso.reporting.points import evaluate_point
from cpso.schema.errors import refusal
from cpso.schema.problem import Problem
from cpso.schema.result import Evaluation, Result
from cpso.trials.loop import run_trials
from cpso.trials.views import with_outputs_fixed


def solve(
    problem: Problem | Mapping[str, Any],
    *,
    evaluate: Callable[[dict[str, Any]], Any] | None = None,
    workers: int | Executor = 1,
    log: str | os.PathLike[str] | None = None,
    observer: Observer | None = None,
    constraints: Literal["all"] | None = None,
) -> Result:
    """The best point found. Raises InvalidProblem, which lists every fault in the problem.

    A problem with `outputs` needs `evaluate`, which takes a dict like `result.x`, with NumPy
    arrays, and returns a dict of the outputs. `workers` is the number of threads that call it,
    or an executor. The file `log` gets each trial as it ends, and a repeated call goes on from it.
    """
    model, complete = check(with_tables_read(problem), allow_outputs=True), constraints == "all"
    if model.outputs is None:
        if evaluate is not None or log is not None:
            detail = "'evaluate' and 'log' are for a problem with outputs. Declare them here."
            raise refusal(detail, "outputs")
        return run(model, observer, complete=complete)
    if evaluate is None:
        detail = "Nothing supplies these outputs. Give a function: solve(problem, evaluate=f)."
        raise refusal(detail, "outputs")
    return run_trials(model, evaluate, workers, log, observer, complete=complete)


def evaluate(
    problem: Problem | Mapping[str, Any],
    x: Mapping[str, Any],
    outputs: Mapping[str, Any] | None = None,
) -> Evaluation:
    """The objective and every constraint at the point `x`, given its `outputs` if there are any."""
    model = check(with_tables_read(problem), allow_outputs=True)
    if model.outputs:
        model = with_outputs_fixed(model, model.outputs.read(outputs))
    return evaluate_point(model, x)
