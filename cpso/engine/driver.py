"""The one loop. It owns the limits, cancelling, progress and checkpoints; a search only steps."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Protocol

import numpy as np

from cpso.engine.answer import answer
from cpso.engine.auto import AutoSearch, from_version_2
from cpso.engine.core import checkpoint as codec
from cpso.engine.core.checkpoint import State
from cpso.engine.core.findings import Findings
from cpso.engine.core.run import Run, Stop
from cpso.engine.fronts.archive import FrontArchive
from cpso.engine.fronts.report import with_front
from cpso.engine.fronts.search import FrontSearch
from cpso.engine.history import History
from cpso.engine.observer import Observer, Suspended, Update
from cpso.engine.swarm.paper import PaperSearch
from cpso.lowering.checking import check
from cpso.model.arrays import Floats
from cpso.model.model import Model
from cpso.reporting.points import with_all_constraints
from cpso.schema.result import Result, StopReason

# The best point, the time spent and the counters mean the same in every version, and so does the
# state of the paper's swarm. A state of `auto` from version 1 is of other heuristics over other
# variables: the search starts again from the best point. One from version 2 is migrated.
CHECKPOINT_VERSION = 3
_LARGEST_STATE = 32 << 20
_UPDATE_SECONDS = 0.15
_CHECKPOINT_SECONDS = 2.0
_REPORTING_SHARE = 0.02  # a large answer or state is made less often, to cost at most this share
_SUSPEND_GRACE_SECONDS = 0.3  # time for a step to end, so that its work is in the checkpoint


class Search(Protocol):
    def step(self) -> StopReason | None:
        """Go on for at least one generation, and give a reason if the search is over."""

    def findings(self, hurried: bool) -> Findings:
        """What is known about the best point. A `hurried` run has no time for long work."""

    def close(self) -> None:
        """Called once, however the run ends."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


def run(
    model: Model,
    observer: Observer | None = None,
    checkpoint: bytes | None = None,
    search: Callable[[Run], Search] | None = None,
    *,
    complete: bool = False,
) -> Result:
    """Solve by the method in the model's settings, or by `search`. Raises Suspended if asked to.

    A `complete` result lists every constraint.
    """
    with np.errstate(all="ignore"):
        driver = _Driver(model, observer, checkpoint)
        return driver.drive(search or driver.method, complete)


def warm_up() -> None:
    """Load the native solvers, so that the first job does not wait for them."""
    problem = {
        "variables": {"x": [0, 2], "n": {"type": "integer", "lower": 0, "upper": 3}},
        "minimize": "(x - 1)^2 + (n - 1.5)^2",
        "constraints": ["x*n >= 1"],
        "settings": {"seed": 0, "generations": 60, "target": -1},
    }
    run(check(problem))


class _Driver:
    """One run from its start, or its checkpoint, to its result."""

    def __init__(self, model: Model, observer: Observer | None, checkpoint: bytes | None) -> None:
        self.observer = observer
        self.settings = settings = model.problem.settings.resolved()
        saved = codec.decode(checkpoint) if checkpoint else {}
        # The time limit is what the user waits, so it covers the reading of the model.
        self.started = monotonic() - saved.get("elapsed", model.seconds_to_read)
        self.deadline = self.started + settings.time_limit
        self.run = Run(
            model,
            settings,
            poll=self.poll,
            on_generation=self.on_generation,
            seconds_left=lambda: self.deadline - monotonic(),
        )
        self.history = History(self.run)
        self.front = FrontArchive(self.run) if model.objectives else None
        self.finishing = False
        self.reported_changes = self.counted = 0
        self.counted_bound = -math.inf
        self.update_due = self.answer_due = 0.0
        self.checkpoint_due = self.snapshot_due = self.suspend_due = math.inf
        if observer and observer.wants_checkpoints:
            self.checkpoint_due = self.snapshot_due = monotonic() + _CHECKPOINT_SECONDS
        self.snapshot: str | None = None
        """The search as it stood between two steps. Inside a step it has no state to save."""
        self.resumed = self.resume(saved) if saved else {}

    @property
    def method(self) -> Callable[[Run], Search]:
        if self.front is not None:
            return partial(FrontSearch, self.front, AutoSearch)
        return AutoSearch if self.settings.method == "auto" else PaperSearch

    def resume(self, saved: State) -> State:
        """Take up all that a report shows, before one is made. Returns the search's snapshot."""
        run = self.run
        run.incumbent.allowance = saved["allowance"]
        if saved["version"] == CHECKPOINT_VERSION:  # an earlier release's bound may be false
            run.bound = saved["bound"]
        if saved["x"] is not None:
            run.consider(saved["x"])
        if self.front is not None and "front" in saved:
            self.front.restore(saved["front"])
        self.counted = run.incumbent.changes
        is_auto = self.settings.method == "auto"
        if (2 if is_auto else 1) <= saved["version"] <= CHECKPOINT_VERSION:
            self.snapshot = saved["search"]
        snapshot = codec.decode(self.snapshot) if self.snapshot else {}
        if snapshot and is_auto and self.front is None and saved["version"] == 2:
            snapshot["search"] = from_version_2(snapshot["search"])
            self.snapshot = codec.encode(snapshot)
        # The paper's swarm flies by generation number, so it repeats those since its snapshot.
        counters = saved if is_auto else snapshot
        run.generation = counters.get("generation", 0)
        run.evaluations = counters.get("evaluations", 0)
        return snapshot

    def drive(self, make_search: Callable[[Run], Search], complete: bool) -> Result:
        search = None
        try:
            search = make_search(self.run)
            if self.resumed:
                self.run.rng.bit_generator.state = self.resumed["rng"]
                search.restore(self.resumed["search"])
            reason = None
            while reason is None:
                self.between_steps(search)
                reason = search.step()
        except Stop as stop:
            reason = stop.reason
        finally:
            if search:
                search.close()
        if self.run.incumbent.changes > self.counted:
            self.run.generation += 1  # the one that was cut short found the best point
        if not self.run.incumbent.changes:  # cut short before the first evaluation
            self.run.consider(np.nan_to_num(self.run.model.variables.start))
        self.finishing = True
        if self.front is not None and not len(self.front):
            self.front.offer(self.run.incumbent.x)
        findings = search.findings(reason in ("time_limit", "cancelled")) if search else None
        if reason == "converged" and self.run.bound != self.counted_bound:
            self.run.generation += 1  # so that the last entry of the progress has the last bound
        elapsed = self.elapsed()
        result = self.answer(reason, elapsed, findings)
        sensitivity = findings and findings.sensitivity
        prices = sensitivity.to_bytes() if sensitivity and result.is_abridged else None
        if self.observer:
            self.history.close(elapsed)
            self.send(elapsed, result, None, prices)
        return with_all_constraints(self.run.model, result, prices) if complete else result

    def answer(
        self, reason: StopReason | None, elapsed: float, findings: Findings | None
    ) -> Result:
        describe = partial(answer, reason=reason, elapsed=elapsed, findings=findings)
        if self.front is None:
            return describe(self.run)
        return with_front(self.run, self.front, describe)

    def elapsed(self) -> float:
        return float(monotonic() - self.started)

    def counters(self) -> State:
        return {"generation": self.run.generation, "evaluations": self.run.evaluations}

    def between_steps(self, search: Search) -> None:
        suspending = self.suspend_due < math.inf
        if suspending or monotonic() >= self.snapshot_due:
            self.take_snapshot(search)
        if suspending:
            self.suspend_due = 0.0
        self.poll()

    def take_snapshot(self, search: Search) -> None:
        run, began = self.run, monotonic()
        state = {**self.counters(), "rng": run.rng.bit_generator.state, "search": search.state()}
        with contextlib.suppress(codec.TooLarge):
            self.snapshot = codec.encode(state, _LARGEST_STATE)
        self.snapshot_due = _next_time(began, _CHECKPOINT_SECONDS)
        self.checkpoint_due = 0.0

    def poll(self) -> None:
        if self.finishing:
            return
        now = monotonic()
        if now >= self.deadline:
            raise Stop("time_limit")
        if self.observer is None:
            return
        interruption = self.observer.interruption()
        if interruption == "cancel":
            raise Stop("cancelled")
        if interruption == "suspend":
            self.suspend_due = min(self.suspend_due, now + _SUSPEND_GRACE_SECONDS)
            if now >= self.suspend_due:
                self.checkpoint_due = self.answer_due = 0.0
                self.report(now)
                raise Suspended
        if now >= self.update_due:
            self.report(now)

    def on_generation(self, positions: Floats | None) -> None:
        run, incumbent = self.run, self.run.incumbent
        self.counted, self.counted_bound = incumbent.changes, run.bound
        if self.observer and run.generation >= self.history.next_entry:
            self.history.record(self.elapsed(), positions)
        if incumbent.objective <= run.target and incumbent.feasible:
            raise Stop("target")
        if run.generation == self.settings.generations:
            raise Stop("generations")

    def report(self, now: float) -> None:
        incumbent, best, checkpoint = self.run.incumbent, None, None
        elapsed = now - self.started  # read once, or a run could resume before its last report
        changes = incumbent.changes + (0 if self.front is None else self.front.changes)
        if changes != self.reported_changes and now >= self.answer_due:
            best = self.answer(None, elapsed, None)
            self.reported_changes = changes
            self.answer_due = _next_time(now, 0.0)
        if now >= self.checkpoint_due:
            began = monotonic()
            x = incumbent.x if incumbent.changes else None
            kept = {"x": x, "allowance": incumbent.allowance, "elapsed": elapsed}
            kept |= {"bound": self.run.bound, **self.counters()}
            if self.front is not None:
                kept["front"] = self.front.state()
            state = {"version": CHECKPOINT_VERSION, "search": self.snapshot, **kept}
            checkpoint = codec.encode(state).encode()
            self.checkpoint_due = _next_time(began, 1.5 * _CHECKPOINT_SECONDS)
        self.send(elapsed, best, checkpoint)
        self.update_due = now + _UPDATE_SECONDS

    def send(
        self,
        elapsed: float,
        best: Result | None,
        checkpoint: bytes | None,
        prices: bytes | None = None,
    ) -> None:
        if self.observer:
            progress = self.history.progress(elapsed)
            self.observer.update(Update(progress, *self.history.take(), best, checkpoint, prices))


def _next_time(began: float, least_seconds: float) -> float:
    """When to repeat work that began at `began` and has just ended."""
    return began + max(least_seconds, (monotonic() - began) / _REPORTING_SHARE)
