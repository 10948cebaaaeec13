"""Solves a task: as formulas where its functions can be traced, and through outputs otherwise."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from time import monotonic
from typing import Any

import numpy as np

from cpso.model.arrays import Floats
from cpso.optimize.documents import Documents
from cpso.optimize.functions import Functions, SharesState
from cpso.optimize.running import Runner
from cpso.optimize.task import OBJECTIVE, Task
from cpso.optimize.verification import Trace, sample_points
from cpso.schema.errors import InvalidProblem
from cpso.schema.problem import Settings
from cpso.schema.result import Result
from cpso.tracing.paths import Formula, Untraceable, formula_of

_TRACING_SHARE = 0.25  # of the time limit, for following branches
_LEAST_SECONDS = 1.0  # for that, so that a short limit does not decide what can be traced
_LEAST_SHARE = 0.1  # of the time limit, for a search whose time went to the steps before it
_SHARES_STATE = "it reads what the objective leaves behind"


class Formulation:
    """Which of a task's functions have a trace, and why the others have none.

    No search may rely on the traces before `verify_samples` has been called.
    """

    def __init__(self, task: Task, trace: bool | None, seconds: float) -> None:
        self.task, self.functions = task, Functions(task)
        self.documents = Documents(task.box)
        self.is_required = trace is True
        self.traces: dict[str, Trace] = {}
        self.obstacles: dict[str, str] = {}
        self._is_verified = False
        if trace is not False:
            self._trace(monotonic() + max(_TRACING_SHARE * seconds, _LEAST_SECONDS))

    @property
    def is_traced(self) -> bool:
        return len(self.traces) == len(self.task.calls)

    @property
    def doubt(self) -> str | None:
        return next(filter(None, (trace.formula.doubt for trace in self.traces.values())), None)

    def _trace(self, deadline: float) -> None:
        documents = self.documents
        for name, call in self.task.calls.items():
            try:
                formula = formula_of(call, documents.algebra, documents.point, deadline)
                if formula.node.is_constant and OBJECTIVE in self.obstacles:
                    raise Untraceable("it does not use its argument")
                self.traces[name] = Trace(documents, formula)
            except Untraceable as error:
                if self.is_required:
                    # If the function is simply at fault, its own error is the one to show.
                    self.functions.value(name, self.task.box.start)
                self.give_up(name, str(error))
        self._watch_the_constraints()

    def _watch_the_constraints(self) -> None:
        """Checking a trace does not call an objective that has none, so it can miss their link."""
        self.functions.watch([] if OBJECTIVE in self.traces else list(self.traces))

    def verify_samples(self) -> None:
        """Gives up each trace that differs from its function at a sampled point. Acts once."""
        if self.traces and not self._is_verified:
            self._is_verified = True
            for position, x in enumerate(sample_points(self.task.box)):
                self.verify(x, may_raise=not position and self.task.box.given_start is not None)

    def give_up(self, name: str, reason: str) -> None:
        subject = f"The constraint {name}"
        if name == OBJECTIVE:
            subject = "The objective" if self.task.observed is None else "The model"
        self.obstacles[name] = f"{subject} could not be traced: {reason}."
        self.traces.pop(name, None)
        self._watch_the_constraints()
        if self.is_required:
            advice = "Rewrite that, or call `minimize` without `trace=True` to solve it as it is."
            raise Untraceable(f"{self.obstacles[name]} {advice}") from None

    def verify(self, x: Floats, may_raise: bool = False, is_answer: bool = False) -> Floats | None:
        """Gives up each trace that differs from its function at `x`. Returns the objective."""
        objective = None
        for name, trace in list(self.traces.items()):
            with np.errstate(all="ignore"):
                try:
                    actual = self.functions.value(name, x)
                except Exception as error:
                    if may_raise:
                        raise
                    # Python raises where NumPy goes on with infinity. The formula then allows
                    # more points than the function does, which leaves every bound valid.
                    is_harmless = isinstance(error, ArithmeticError) and not is_answer
                    if not is_harmless and np.isfinite(trace.at(x)).all():
                        self.give_up(name, f"it raised {error!r} where its trace has a value")
                    continue
                if disagreement := trace.disagreement(x, actual):
                    self.give_up(name, disagreement)
            objective = actual if name == OBJECTIVE else objective
        return objective

    def distrust_refutation(self) -> None:
        """The constraints with formulas cannot hold. Gives up those that this may be false of."""
        for name, trace in list(self.traces.items()):
            if name != OBJECTIVE and trace.formula.doubt:
                self.give_up(name, trace.formula.doubt)
        if OBJECTIVE not in self.traces and self.traces and self.task.box.given_start is not None:
            with suppress(Exception):
                self.functions.value(OBJECTIVE, self.task.box.start)
            try:
                self.functions.check_watched()
            except SharesState as error:
                self.give_up(error.args[0], _SHARES_STATE)

    def document(self, settings: dict[str, Any], start: Floats | None) -> dict[str, Any]:
        task, functions = self.task, self.functions
        functions.outputs = [name for name in task.calls if name not in self.traces]
        shapes = {OBJECTIVE: () if task.observed is None else task.observed.shape}
        needs_shapes = bool(set(functions.outputs) - {OBJECTIVE})
        if needs_shapes or (functions.outputs and start is not None and functions.objective_calls):
            # Only a call tells how many values a constraint has. It serves as the first trial.
            start = task.box.start if start is None else start
            shapes = {name: values.shape for name, values in functions.prepare(start).items()}
            functions.outputs = [name for name in functions.outputs if shapes[name] != (0,)]
        formulas = {name: trace.formula for name, trace in self.traces.items()}
        nothing = Formula(self.documents.graph.constant([]), None, None)
        formulas |= {name: nothing for name in shapes if shapes[name] == (0,)}
        outputs = {name: shapes[name] for name in functions.outputs}
        document = self.documents.of_task(task, formulas, outputs)
        if start is not None:
            for name, values in task.box.named(start).items():
                document["variables"][name]["start"] = values
        settings = dict(settings)
        if outputs:
            settings.pop("prove", None)
        else:
            settings.pop("evaluations", None)
            if self.doubt:
                settings["prove"] = False
        return document | ({"settings": settings} if settings else {})


@dataclass(frozen=True)
class Solution:
    """A task's answer, with the user's own objective there."""

    formulation: Formulation
    result: Result
    x: Floats
    objective: Floats | None
    """None if the function fails at `x`."""

    @cached_property
    def rounding_error(self) -> float:
        """That of the objective at `x`, as far as its formula tells."""
        trace = self.formulation.traces.get(OBJECTIVE)
        with np.errstate(all="ignore"):
            return float(trace.rounding_error(self.x).max()) if trace else 0.0

    @property
    def message(self) -> str:
        formulation = self.formulation
        failures = [fault.detail for fault in self.result.warnings if fault.pointer == "/outputs"]
        notes = [f"{detail.rstrip('.')}." for detail in failures]
        notes += list(formulation.obstacles.values())[:1]
        if formulation.is_traced and formulation.doubt:
            notes.append(f"No proof was attempted, since {formulation.doubt}.")
        return " ".join([self.result.message, *notes])


def solve_task(
    formulation: Formulation, settings: dict[str, Any], runner: Runner, start: Floats | None
) -> Solution:
    """A trace that is wrong at the answer is given up, and the task is solved again."""
    functions, monitor = formulation.functions, runner.monitor
    formulation.verify_samples()
    while True:
        began, traced = monotonic(), len(formulation.traces)
        document, earlier_trials = formulation.document(settings, start), monitor.trials
        try:
            result = runner.run(document, functions)
        except SharesState as error:
            formulation.give_up(error.args[0], _SHARES_STATE)
            spent = monitor.trials - earlier_trials + 1
            functions.objective_calls += max(spent - functions.reused_trials, 0)
            functions.reused_trials = 0
            settings = _with_trials_left(with_time_left(settings, began), spent)
            continue
        except InvalidProblem as error:
            # Formulas that are accepted one by one may together pass a limit on size.
            is_ours = not error.faults[0].pointer.startswith(
                ("/settings", "/variables", "/outputs")
            )
            if not (formulation.is_traced and is_ours):
                raise
            for name in list(formulation.traces):
                formulation.give_up(name, f"its formula is refused: {error.faults[0].detail}")
            continue
        if functions.outputs:
            functions.objective_calls += result.evaluations - functions.reused_trials
            functions.reused_trials = 0
            if result.verdict == "infeasible":
                formulation.distrust_refutation()
        x = formulation.task.box.vector(result.x)
        objective = formulation.verify(x, is_answer=True)
        if len(formulation.traces) == traced:
            if result.outputs and OBJECTIVE in result.outputs:
                objective = np.asarray(result.outputs[OBJECTIVE], dtype=float)
            return Solution(formulation, result, x, objective)
        settings = with_time_left(settings, began)
        if functions.outputs:
            settings = _with_trials_left(settings, result.evaluations)


def _with_trials_left(settings: dict[str, Any], spent: int) -> dict[str, Any]:
    if (budget := settings.get("evaluations")) is None:
        return settings
    return settings | {"evaluations": max(budget - spent, 1)}


def with_time_left(settings: dict[str, Any], began: float) -> dict[str, Any]:
    """The settings, with the time since `began` taken from a given time limit."""
    if (limit := settings.get("time_limit")) is None:
        return settings
    left = limit - (monotonic() - began)
    return settings | {"time_limit": max(left, _LEAST_SHARE * limit)}


def seconds_allowed(settings: dict[str, Any]) -> float:
    return float(settings.get("time_limit", Settings().time_limit))
