"""The trials of a job, as the API sees them. lua/trials.lua has their state machine."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from pydantic_core import from_json

from cpso.schema.errors import InvalidProblem, refusal
from cpso.schema.jobs import Status
from worker.store.api_store import Allowance, Ref, found
from worker.store.connection import AsyncConnection
from worker.store.errors import NoRoomForTrials, NoSuchTrial, TrialClosed
from worker.store.records import check_format
from worker.store.trial_records import leased_trial_json

Phase = Literal["first", "again", "overdue"]
"""Which try at an ask this is. Only an overdue one takes fewer trials than a step may yet bring."""


@dataclass(frozen=True)
class Handout:
    """What one try at an ask gave."""

    status: Status
    trials: list[bytes]
    """The JSON of each."""
    more_coming: bool
    """There were too few points, and a step has been requested to make more."""
    wake_ups: int


@dataclass(frozen=True)
class StoredTrials:
    """A page of the trials that have ended."""

    status: Status
    lines: list[bytes]
    scores: list[bytes]
    """For the first so many lines. The search has not yet taken in the others."""
    total: int
    running: list[bytes]
    """The JSON of each leased trial."""


class TrialStore:
    """Leases, ends and lists trials. Each operation may safely be repeated."""

    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection

    async def ask(
        self, job: Ref, asker: str, count: int, lease: float, allowance: Allowance, phase: Phase
    ) -> Handout:
        reply = await self._connection.admit(
            *("ask", job.owner, job.id, asker, count, _milliseconds(lease), phase),
            *(allowance.stored_bytes, allowance.shares),
        )
        verdict, *details = _of_a_job_with_outputs(job, reply)
        if verdict == b"no room":
            raise NoRoomForTrials(*details)
        trials, more_coming, wake_ups = details
        leased = [leased_trial_json(*trial) for trial in trials]
        return Handout(Status(verdict.decode()), leased, bool(more_coming), wake_ups)

    async def output_shapes(self, job: Ref) -> Any:
        reply = await self._connection.read("fields", *job.parts, "format", "outputs")
        version, shapes = found(job, reply)
        check_format(version)
        if shapes is None:
            raise _no_outputs()
        return from_json(shapes)

    async def tell(
        self, job: Ref, trial: int, result: bytes, *, failed: bool
    ) -> tuple[Status, int]:
        """Gives the job's status, and the number of steppers to wake."""
        reply = await self._connection.change("tell", job.owner, job.id, trial, result, int(failed))
        verdict, status, wake_ups = found(job, reply)
        _require_taken(trial, verdict, status)
        return Status(status.decode()), wake_ups

    async def renew(self, job: Ref, trial: int, lease: float) -> bytes:
        """Gives the trial as JSON. A lease of 0 hands it back."""
        milliseconds = _milliseconds(lease)
        reply = await self._connection.change("renew", job.owner, job.id, trial, milliseconds)
        verdict, detail = _of_a_job_with_outputs(job, reply)
        _require_taken(trial, verdict, detail)
        return leased_trial_json(*detail)

    async def page(self, job: Ref, after: int, limit: int) -> StoredTrials:
        reply = await self._connection.read("trials", job.owner, job.id, after, limit)
        status, lines, scores, total, leased = _of_a_job_with_outputs(job, reply)
        running = [leased_trial_json(*trial) for trial in leased]
        return StoredTrials(Status(status.decode()), lines, scores, total, running)


def _milliseconds(seconds: float) -> int:
    return math.ceil(seconds * 1000)


def _no_outputs() -> InvalidProblem:
    return refusal(
        "This job has no trials, since the service evaluates its formulas itself. Read its "
        "result, or submit a problem that declares `outputs`."
    )


def _of_a_job_with_outputs(job: Ref, reply: Any) -> Any:
    verdict, *details = found(job, reply)
    if verdict == b"later format":
        check_format(*details)
    if verdict == b"no outputs":
        raise _no_outputs()
    return reply


def _require_taken(trial: int, verdict: bytes, status: bytes) -> None:
    match verdict:
        case b"no trial":
            raise NoSuchTrial
        case b"job ended":
            raise TrialClosed(
                f"The job has ended as {status.decode()}, so it takes no more results. To use "
                "this one, give it under `known` in a new job."
            )
        case b"trial lost":
            raise TrialClosed(
                f"Trial {trial} has failed, because its lease ran out three times. Ask for the "
                "next one, with a longer lease, or renew the lease while you work."
            )
        case b"trial ended":
            raise TrialClosed(
                f"Trial {trial} has a result already, and that one stands. Ask for the next trial."
            )
