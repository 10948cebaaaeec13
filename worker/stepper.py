"""Steps the searches of jobs with outputs: takes in what was told, and proposes the next points.

The store has the whole state after every step, so any stepper can take the next one.
"""

import logging
import math
import time
from collections import OrderedDict
from typing import NamedTuple

from pydantic_core import to_json

from cpso.lowering.checking import check
from cpso.schema.jobs import Status
from cpso.schema.result import Result, StopReason
from cpso.trials.search import TrialSearch
from worker.attempt import ACCEPTED, INTERNAL_ERROR, out_of_memory, until_stored
from worker.config import Config
from worker.slot import Slot
from worker.store.errors import StoreUnavailable
from worker.store.trial_records import score_json
from worker.store.worker_store import Commit, News, Step, WorkerStore

log = logging.getLogger(__name__)

_MOST_OPEN_TRIALS = 1000  # of one job, which bounds the work of a step and of an ask
_MOST_OPEN_BYTES = 32_000_000  # likewise, for large trials
_PROPOSING_SECONDS = 0.25  # in one step, after which the steps of other jobs have their turn
_LONGEST_STEP = 60.0  # seconds, besides checking the problem. A step that takes longer is stuck
# The searches that stay in memory between steps, which saves checking their problems again.
_MOST_KEPT, _MOST_KEPT_BYTES = 256, 200_000_000
_BYTES_PER_TERM = 50  # a rough figure for a model's arrays
_LARGEST_CHECKPOINT = 100_000_000  # bytes. Redis serves nobody else while it stores one
_TOO_LARGE = (
    "The state of the search has become too large to store after each trial. Its trials and its "
    "best point are kept. Use fewer variables, outputs or particles, or solve it without a service."
)
_ABANDONED = "No evaluator was heard from for too long (CPSO_MAX_IDLE_DAYS), so the job has ended."


def warm_up_stepper() -> None:
    """Loads what a search needs, so that the first evaluator does not wait for it."""
    problem = {"variables": {"x": [0, 1]}, "outputs": ["y"], "minimize": "y"}
    search = TrialSearch(check(problem, allow_outputs=True))
    for _ in range(6):
        for trial in search.propose():
            search.tell(trial.id, {"y": trial.x["x"] ** 2})
    search.update()


class _Kept(NamedTuple):
    """A search that is still in memory. It is out of date if another stepper has stepped since."""

    next_step: int
    search: TrialSearch
    size: int


class Stepper:
    """Carries out one claimed step at a time."""

    def __init__(self, slot: Slot, store: WorkerStore, config: Config) -> None:
        self._slot, self._store, self._config = slot, store, config
        self._kept: OrderedDict[str, _Kept] = OrderedDict()
        """By job, with the least recently stepped first."""

    def carry_out(self, step: Step) -> None:
        config = self._config
        self._slot.deadline = time.monotonic() + config.max_check_seconds + _LONGEST_STEP
        try:
            if (search := self._search_for(step)) is None:
                return
            commit = _advance(search, step)
            if len(step.news.fields["checkpoint"]) > _LARGEST_CHECKPOINT:
                return self._give_up(step, Status.FAILED, _TOO_LARGE)
        except StoreUnavailable:
            self._give_up(step, Status.QUEUED)
        except MemoryError:
            self._give_up(step, Status.FAILED, out_of_memory(config))
        except Exception as error:
            log.exception("solver error", extra={"job": step.job_id})
            self._give_up(step, Status.FAILED, INTERNAL_ERROR.format(type(error).__name__))
        else:
            self._slot.deadline = math.inf
            outcome = until_stored(lambda: self._store.commit_step(step, commit))
            if outcome == "ended":
                log.info("job %s", commit.ending, extra={"job": step.job_id})
            elif outcome == "stored":
                self._keep(step, search)

    def _search_for(self, step: Step) -> TrialSearch | None:
        """The search as the last committed step left it. None if the step is no longer ours."""
        kept = self._kept.pop(step.job_id, None)
        if kept and kept.next_step == step.number:
            return kept.search
        if (saved := self._store.saved_search(step)) is None:
            return None
        problem, checkpoint = saved
        if kept:
            return TrialSearch(kept.search.model, checkpoint)
        return TrialSearch(check(problem.document(), ACCEPTED, allow_outputs=True), checkpoint)

    def _keep(self, step: Step, search: TrialSearch) -> None:
        size = len(step.news.fields["checkpoint"]) + _BYTES_PER_TERM * search.model.size.terms
        self._kept[step.job_id] = _Kept(step.number + 1, search, size)
        while len(self._kept) > _MOST_KEPT or self._kept_bytes() > _MOST_KEPT_BYTES:
            self._kept.popitem(last=False)

    def _kept_bytes(self) -> int:
        return sum(kept.size for kept in self._kept.values())

    def _give_up(self, step: Step, status: Status, reason: str = "") -> None:
        self._slot.deadline = math.inf
        until_stored(lambda: self._store.report(step.token, News(), status, reason))


def _advance(search: TrialSearch, step: Step) -> Commit:
    """Does the step's work on the search, and puts what there is to report in the step's news."""
    scores = []
    for ended in step.ended:
        finished = search.tell(ended.id, ended.outputs, ended.error)
        scores.append(score_json(finished.objective, finished.feasible))
    points, exhausted = ([], True) if step.stop else _propose(search, step)
    open_trials = step.open_trials + len(points)
    reason = _stop_reason(search, step, open_trials)
    has_a_point = bool(search.progress().evaluations or search.model.problem.known)

    ending, why, final = None, "", None
    if reason and step.stop and not has_a_point:
        ending, why = Status.CANCELLED, _ABANDONED if step.stop == "abandoned" else ""
    elif reason:
        ending = Status.CANCELLED if reason == "cancelled" else Status.COMPLETED
        final = _final_result(search, step, reason)
    if final or has_a_point:
        step.news.add(search.update(final))
    checkpoint = step.news.fields["checkpoint"] = search.checkpoint()
    working_bytes = len(checkpoint) + open_trials * step.trial_bytes
    return Commit(points, scores, exhausted, working_bytes, ending, why)


def _propose(search: TrialSearch, step: Step) -> tuple[list[tuple[int, bytes]], bool]:
    """New points, and whether the search has no other until a trial ends.

    An evaluator that has told will ask again, so its next point is made at once. No point is made
    earlier than that, since it would be chosen without the latest results.
    """
    wanted = max(step.demand, len(step.ended)) - step.ready
    most_open = min(_MOST_OPEN_TRIALS, _MOST_OPEN_BYTES // step.trial_bytes)
    room = min(most_open - step.open_trials, step.most_trials - search.proposed)
    points: list[tuple[int, bytes]] = []
    deadline = time.monotonic() + _PROPOSING_SECONDS
    while len(points) < wanted and time.monotonic() < deadline:
        if len(points) >= room or not (trials := search.propose()):
            return points, True
        points += [(trial.id, to_json(trial.x)) for trial in trials]
    return points, False


def _stop_reason(search: TrialSearch, step: Step, open_trials: int) -> StopReason | None:
    reason = search.stop_reason
    if reason == "time_limit" and open_trials:
        reason = None  # the limit is on our own work, and the evaluators' is not thrown away
    if reason is None and search.proposed >= step.most_trials and not open_trials:
        reason = "generations"
    if reason is None and step.stop:
        reason = "cancelled" if step.stop == "cancelled" else "time_limit"
    return reason


def _final_result(search: TrialSearch, step: Step, reason: StopReason) -> Result:
    result = search.result(reason)
    if step.stop == "abandoned" and reason == "time_limit":
        point = "the best point" if result.feasible else "infeasible: the least violating point"
        return result.model_copy(update={"message": f"{_ABANDONED} This is {point} found."})
    return result
