"""Runs the whole engine on one objective, as a part of a front's run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from cpso.engine.core.findings import Findings
from cpso.engine.core.run import Run
from cpso.engine.core.work import MILLISECOND, Meter
from cpso.engine.fronts.archive import FrontArchive
from cpso.model.arrays import Floats
from cpso.model.graph import Node
from cpso.schema.result import StopReason

# A front needs several such solves, and mends what they miss. So one that has a feasible point
# ends after this much work with no notable gain, or as much as led to the last gain.
_PATIENCE = 40 * MILLISECOND
_NOTABLE = 1e-3  # of the objective


class Engine(Protocol):
    meter: Meter

    def step(self) -> StopReason | None: ...

    def findings(self, hurried: bool) -> Findings: ...

    def close(self) -> None: ...


class GlobalSolves:
    def __init__(self, run: Run, archive: FrontArchive, engine: Callable[[Run], Engine]) -> None:
        self._run, self._archive, self._engine = run, archive, engine
        self.findings = Findings()
        """Why the last solve found no feasible point, if it found none."""
        self.is_unbounded = False

    def solve(self, objective: Node, start: Floats | None) -> Floats | None:
        """The best feasible point found. Those on the way are offered to the archive."""
        outer, seen = self._run, 0

        def pass_on() -> None:
            nonlocal seen
            outer.evaluations, run.evaluations = outer.evaluations + run.evaluations, 0
            if run.incumbent.changes != seen:
                seen = run.incumbent.changes
                outer.consider(run.incumbent.x)
                self._archive.offer(run.incumbent.x)

        def on_generation(positions: Floats | None) -> None:
            pass_on()
            outer.end_generation(positions)

        program = replace(outer.model.program, objective=objective)
        run = Run(
            replace(outer.model, program=program, objectives=()),
            outer.settings.model_copy(update={"seed": int(outer.rng.integers(2**31))}),
            poll=outer.poll,
            on_generation=on_generation,
            seconds_left=outer.seconds_left,
        )
        if start is not None:
            run.consider(start)
        engine = self._engine(run)
        try:
            self.is_unbounded = _until_stalled(engine, run) == "unbounded"
        finally:
            engine.close()
            pass_on()
        if run.incumbent.feasible:
            return run.incumbent.x
        self.findings = engine.findings(False)
        return None


def _until_stalled(engine: Engine, run: Run) -> StopReason | None:
    best, gained_at = np.inf, 0.0
    while (reason := engine.step()) is None:
        objective, work = run.incumbent.objective, engine.meter.work
        if not run.incumbent.feasible:
            continue
        if objective < best - _NOTABLE * abs(objective):
            best, gained_at = objective, work
        elif work - gained_at > max(_PATIENCE, gained_at):
            break
    return reason
