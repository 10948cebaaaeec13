"""The search as its callers see it: propose points, tell their outputs, and read the result."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from cpso.engine.core import checkpoint as codec
from cpso.engine.core.run import Run
from cpso.engine.history import History
from cpso.engine.observer import Update
from cpso.model.arrays import Floats
from cpso.model.model import Model
from cpso.model.pausing import never
from cpso.schema.result import Progress, Result, StopReason
from cpso.trials.archive import Archive, Sample
from cpso.trials.calls import NO_NUMBER
from cpso.trials.context import Context, Strategy, Tag
from cpso.trials.known import KnownConstraints
from cpso.trials.portfolio import Portfolio
from cpso.trials.proposer import Proposer
from cpso.trials.records import FinishedTrial, Trial, read_outputs, record
from cpso.trials.report import Failures, result_of
from cpso.trials.space import Space
from cpso.trials.swarm import PaperSwarm

CHECKPOINT_VERSION = 1
# Raised whenever a method's state changes. A checkpoint with another one loses nothing but that
# state: the methods start again from its trials and its best point.
_STRATEGY_VERSION = 2


class TrialSearch:
    """Searches a model with outputs. It never calls the user's code, and is not thread-safe.

    Any number of trials may be pending, and they may be told in any order. The same calls in the
    same order give the same points, with or without a checkpoint between any two of them.
    """

    def __init__(self, model: Model, checkpoint: bytes | None = None) -> None:
        assert model.outputs, "a model without outputs is solved by the driver"
        saved = codec.decode(checkpoint) if checkpoint else {}
        if saved and saved["version"] > CHECKPOINT_VERSION:
            raise ValueError("This checkpoint is from a later release. Upgrade to go on from it.")
        self.model, self.settings = model, model.problem.settings.resolved()
        if saved:
            self.settings = self.settings.model_copy(update={"seed": saved["seed"]})
        self.elapsed: float = saved.get("elapsed", 0.0)
        """Seconds of the search's own work."""
        self.waited = 0.0
        """Seconds of waiting for trials that the caller wants counted in the reported time."""
        given = model.problem.settings
        spends_budget = given.evaluations is not None and "time_limit" not in given.model_fields_set
        self._time_limit = math.inf if spends_budget else given.time_limit
        self._run = Run(
            replace(model, fit=None),  # the report on a fit needs the outputs' slopes as well
            self.settings,
            poll=never,
            on_generation=lambda _: None,
            seconds_left=lambda: self._time_limit - self.elapsed,
        )
        self._run.incumbent.allowance = np.full(model.program.row_count, self.settings.tolerance)
        self._history, self._reported_changes = History(self._run), 0
        self._pending: dict[int, tuple[Floats, Tag | None]] = {}
        self._failures = Failures()
        with self._working():
            self._assemble(saved)
            if saved:
                self._restore(saved)
            else:
                for x, outputs in model.outputs.known:
                    self._learn(x, outputs)
                self._proposer.begin()

    def _assemble(self, saved: codec.State) -> None:
        model, settings, known = self.model, self.settings, KnownConstraints(self.model)
        assert model.outputs
        if saved:
            space = Space(model.variables.domain, *saved["space"])
        else:
            start = model.variables.start
            if model.outputs.known:
                sizes = np.abs([x for x, _ in model.outputs.known])
                typical = model.outputs.known[int(sizes.sum(axis=1).argmax())][0]
                start = np.where(np.isnan(start), model.variables.domain.snap(typical), start)
            space = Space.of(model, known.implied_bounds(), start)
        budget = settings.evaluations
        if settings.method == "auto" and settings.generations:
            budget = min(budget or settings.generations, settings.generations)
        archive = Archive(space.size, model.outputs.size, model.program.row_count)
        self._context = context = Context(model, space, archive, self._run.rng, budget)
        self._strategy: Strategy = (
            Portfolio(context) if settings.method == "auto" else PaperSwarm(context, settings)
        )
        self._proposer = Proposer(context, self._strategy, known, self._run.seconds_left)

    @contextmanager
    def _working(self) -> Iterator[None]:
        began = perf_counter()
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            self.elapsed += perf_counter() - began

    @property
    def pending(self) -> list[Trial]:
        """The trials that were proposed and have not been told, oldest first."""
        named = self.model.variables.named
        return [Trial(number, named(x)) for number, (x, _) in self._pending.items()]

    @property
    def proposed(self) -> int:
        """The number of trials so far, pending or finished. It is also the latest id."""
        return self._context.proposed

    @property
    def stop_reason(self) -> StopReason | None:
        """Why the search is over, or None while it goes on. Ask after `propose` and `tell`."""
        reason = self._reason_to_propose_no_more()
        return None if self._pending and reason in ("generations", "converged") else reason

    def _reason_to_propose_no_more(self) -> StopReason | None:
        run, budget = self._run, self._context.budget
        if run.incumbent.feasible and run.incumbent.objective <= run.target:
            return "target"
        if budget is not None and self.proposed >= budget:
            return "generations"
        if run.generation >= (self.settings.generations or math.inf) and not (
            self.settings.evaluations and self.model.problem.settings.generations is None
        ):
            return "generations"
        is_stalled = budget is None and (
            self._strategy.stalled or self._context.runaway is not None
        )
        if self._proposer.exhausted or is_stalled:
            return "converged"
        return "time_limit" if self.elapsed >= self._time_limit else None

    def propose(self, count: int = 1) -> list[Trial]:
        """Up to `count` new trials.

        There are fewer only when the search is ending, or when the paper's swarm waits for the
        rest of its generation. If there are none and none is pending, `stop_reason` is set.
        """
        trials: list[Trial] = []
        context = self._context
        while len(trials) < count and not self._reason_to_propose_no_more():
            with self._working():
                context.parallelism = max(context.parallelism, len(self._pending) + 1)
                proposal = self._proposer.next()
            if proposal is None:
                break
            context.proposed += 1
            self._pending[context.proposed] = proposal
            trials.append(Trial(context.proposed, self.model.variables.named(proposal[0])))
        return trials

    def tell(self, trial: int, outputs: Any = None, error: str | None = None) -> FinishedTrial:
        """Finish a pending trial with its outputs, or with the error that prevented them.

        Raises KeyError if it is not pending, and InvalidProblem if the outputs are misshapen.
        The search is then unchanged.
        """
        x, tag = self._pending[trial]
        told = read_outputs(self.model, outputs, error)
        with self._working():
            del self._pending[trial]
            sample, values = self._learn(x, told)
            if tag is not None:
                self._strategy.tell(tag, sample, True)
            self._count(told, error)
            return record(
                self.model, Trial(trial, self.model.variables.named(x)), told, values, error
            )

    def adopt(self, x: dict[str, Any], outputs: Any = None, error: str | None = None) -> None:
        """Count a trial that an earlier run finished. Raises ValueError if it is misshapen."""
        point, told = self.model.variables.read(x), read_outputs(self.model, outputs, error)
        with self._working():
            self._context.proposed += 1
            self._learn(point, told)
            self._count(told, error)

    def _learn(self, x: Floats, outputs: Floats) -> tuple[Sample, Floats]:
        """Take in a result. Returns it as the methods see it, and the program's values."""
        context, run = self._context, self._run
        point = np.concatenate([x, outputs])
        values = run.evaluator.at(point)
        violation = math.inf if math.isnan(outputs[0]) else self.model.program.violation(values)
        sample = Sample(
            context.space.coordinates(x),
            outputs,
            values if violation < math.inf else np.full(values.size, np.nan),
            violation if violation > self.settings.tolerance else 0.0,
        )
        context.archive.add(sample)
        self._proposer.mark_as_seen(x)
        # A known result outside the bounds informs the models, but cannot be the answer.
        if (self.model.variables.domain.snap(x) == x).all():
            if not sample.failed and (context.best is None or sample.rank < context.best.rank):
                context.best = sample
            if sample is context.best or not run.incumbent.changes:
                run.incumbent.offer(point, sample.values)
        return sample, values

    def _count(self, told: Floats, error: str | None) -> None:
        run, strategy = self._run, self._strategy
        if math.isnan(told[0]):
            self._failures.add(error or NO_NUMBER)
        run.evaluations += 1
        run.generation = (
            strategy.generation if isinstance(strategy, PaperSwarm) else run.evaluations
        )
        if run.generation >= max(self._history.next_entry, 1):
            self._history.record(self.elapsed + self.waited, None)

    def progress(self) -> Progress:
        """With `auto`, each finished trial counts as a generation."""
        return self._history.progress(self.elapsed + self.waited)

    def result(self, reason: StopReason | None = None, *, complete: bool = False) -> Result:
        """The best trial so far. `reason` is for a run that its caller ends, as by a cancel.

        A `complete` result lists every constraint.
        """
        with np.errstate(all="ignore"):
            return result_of(
                self._run,
                self._context,
                self._proposer,
                self._failures,
                reason or self.stop_reason,
                self.elapsed + self.waited,
                complete,
            )

    def update(self, final: Result | None = None) -> Update:
        """The news since the last update, or since this object was made, without a checkpoint.

        The last update of a run is given the `final` result.
        """
        best, changes = final, self._run.incumbent.changes
        if final:
            self._history.close(self.elapsed + self.waited)
        elif changes != self._reported_changes:
            running = self._run, self._context, self._proposer, self._failures
            with np.errstate(all="ignore"):
                best = result_of(*running, None, self.elapsed + self.waited, False)
        self._reported_changes = changes
        return Update(self.progress(), *self._history.take(), best, None)

    def checkpoint(self) -> bytes:
        """The whole state, with the pending trials, as versioned JSON."""
        context, run, space = self._context, self._run, self._context.space
        state = {
            "version": CHECKPOINT_VERSION,
            "seed": self.settings.seed,
            "elapsed": self.elapsed,
            "rng": run.rng.bit_generator.state,
            "space": [space.floor, space.ceiling, space.box_lower, space.box_upper],
            "counters": [context.proposed, context.parallelism, run.evaluations, run.generation],
            "next_entry": self._history.next_entry,
            "pending": [[number, x, tag] for number, (x, tag) in self._pending.items()],
            "incumbent": [run.incumbent.x, run.incumbent.values] if run.incumbent.changes else None,
            "best": context.best and context.best.packed(),
            "failures": vars(self._failures),
            "archive": context.archive.state(),
            "proposer": self._proposer.state(),
            "strategy": self._strategy.state(),
            "strategy_version": _STRATEGY_VERSION,
            "findings": [context.optima, context.slopes],
        }
        return codec.encode(state).encode()

    def _restore(self, saved: codec.State) -> None:
        context, run = self._context, self._run
        context.proposed, context.parallelism, run.evaluations, run.generation = saved["counters"]
        self._history.next_entry = saved["next_entry"]
        self._pending = {number: (x, tag) for number, x, tag in saved["pending"]}
        if saved["incumbent"]:
            run.incumbent.offer(*saved["incumbent"])
        self._reported_changes = run.incumbent.changes
        context.best = None if saved["best"] is None else context.archive.unpack(saved["best"])
        self._failures = Failures(**saved["failures"])
        context.archive.restore(saved["archive"])
        self._proposer.restore(saved["proposer"])
        if saved.get("strategy_version") == _STRATEGY_VERSION:
            context.optima, context.slopes = saved["findings"]
            self._strategy.restore(saved["strategy"])
        else:
            self._pending = {number: (x, None) for number, (x, _) in self._pending.items()}
        run.rng.bit_generator.state = saved["rng"]
