"""The store as the API sees it: asynchronous, and always on behalf of one owner."""

import hashlib
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal

from cpso.schema.jobs import Status
from worker.store import scripts
from worker.store.batching import Batcher
from worker.store.connection import AsyncConnection
from worker.store.errors import IdempotencyConflict, NotFound, QueueFull, QuotaExceeded
from worker.store.records import ID, Draft, Fields, Kind, StoredProblem, check_format, new_id

_JOBS_AT_ONCE = 200  # in one read: Redis serves nobody else meanwhile


@dataclass(frozen=True)
class Ref:
    """Names a job or a study. It is not found unless the owner is the one who submitted it."""

    kind: Kind
    owner: str
    id: str

    def __post_init__(self) -> None:
        if not ID.fullmatch(self.id):  # a client wrote it, and it is to become part of a key
            raise NotFound(self.kind)

    @property
    def parts(self) -> tuple[str, str, str]:
        return self.kind, self.owner, self.id


@dataclass(frozen=True)
class Allowance:
    """What one owner may have in the store."""

    queued_jobs: int
    stored_bytes: int
    shares: int = 0
    """If any: one of so many shares of Redis's memory limit, if it has one, replaces the bytes."""


@dataclass(frozen=True)
class Statistics:
    counters: dict[str, int]
    workers: int
    slots: int
    stored_bytes: list[int]
    """For each owner."""
    queued_steps: int


class ApiStore:
    def __init__(self, url: str) -> None:
        self.connection = AsyncConnection(url)
        self._histories = Batcher(self._read_histories)

    async def close(self) -> None:
        await self.connection.close()

    async def submit(
        self, owner: str, draft: Draft, allowance: Allowance, idempotency_key: str | None = None
    ) -> tuple[Ref, int]:
        """Stores and queues the draft. Also gives the number of solvers or steppers to wake."""
        record_id = new_id()
        job_ids = " ".join(sorted(new_id() for _ in range(draft.member_count)))
        fields = {"problem": draft.problem, **draft.fields} | ({"jobs": job_ids} if job_ids else {})
        once = hashlib.sha256(idempotency_key.encode()).hexdigest() if idempotency_key else ""
        verdict, *details = await self.connection.admit(
            *("submit", draft.kind, owner, record_id),
            *(allowance.queued_jobs, allowance.stored_bytes, allowance.shares),
            *(once, draft.fingerprint, draft.members, *chain.from_iterable(fields.items())),
        )
        if verdict == b"conflict":
            raise IdempotencyConflict
        if verdict == b"full":
            raise QueueFull(allowance.queued_jobs)
        if verdict == b"no room":
            raise QuotaExceeded(*details)
        accepted_id, wake_ups = details
        return Ref(draft.kind, owner, accepted_id.decode()), wake_ups

    async def cancel(self, ref: Ref, *, at_once: bool) -> int:
        """Without `at_once`, a running job is only asked to stop. Gives the steppers to wake."""
        return int(found(ref, await self.connection.change("cancel", *ref.parts, int(at_once))))

    async def delete(self, ref: Ref) -> None:
        found(ref, await self.connection.change("delete", *ref.parts))

    async def fields(self, ref: Ref, names: Sequence[str]) -> Fields:
        return _named(names, found(ref, await self.connection.read("fields", *ref.parts, *names)))

    async def status(self, ref: Ref) -> Status:
        return Status((await self.fields(ref, ["status"]))["status"].decode())

    async def fields_of_jobs(
        self, owner: str, job_ids: Sequence[str], names: Sequence[str]
    ) -> AsyncIterator[Fields]:
        """Those of each job in turn, fetched a few at a time. A deleted job has none."""
        done = 0
        while batch := " ".join(job_ids[done : done + _JOBS_AT_ONCE]):
            rows = await self.connection.read("fields_of_jobs", owner, batch, *names)
            for row in rows:
                yield _named(names, row) if row else {}
            done += len(rows)

    async def problem(self, ref: Ref) -> StoredProblem:
        return StoredProblem.from_reply(
            found(ref, await self.connection.read("problem", *ref.parts))
        )

    async def history(
        self, ref: Ref, part: Literal["entries", "frames"], after: int
    ) -> tuple[Status, list[bytes]]:
        """The job's status, and the JSON of each entry or frame from position `after` on."""
        reply = await self._histories.ask((ref.owner, ref.id, part, after))
        version, status, lines = found(ref, reply)
        check_format(version)
        return Status(status.decode()), lines.splitlines()

    async def page(
        self,
        kind: Kind,
        owner: str,
        names: Sequence[str],
        *,
        status: Status | None,
        cursor: str | None,
        limit: int,
        in_study: bool | None = None,
    ) -> tuple[dict[str, Fields], str | None]:
        """Records by id, newest first, and the cursor of the next page."""
        job_lanes = {None: "direct trials batch", False: "direct trials", True: "batch"}[in_study]
        indexes = (job_lanes if kind == "job" else "study", status or " ".join(Status))
        rows = await self.connection.read(
            "list", kind, owner, *indexes, cursor or "", limit + 1, *names
        )
        if missing := [id_ for id_, values in rows if not values]:
            await self.connection.change("forget", kind, owner, *missing)
        records = {id_.decode(): _named(names, values) for id_, values in rows[:limit] if values}
        return records, rows[limit - 1][0].decode() if len(rows) > limit else None

    async def statistics(self) -> Statistics:
        counters, workers, stored, steps = await self.connection.read("statistics")
        pairs = zip(counters[::2], counters[1::2], strict=True)
        return Statistics(
            counters={name.decode(): int(value) for name, value in pairs},
            workers=len(workers),
            slots=sum(int(worker.split()[0]) for worker in workers),
            stored_bytes=list(map(int, stored)),
            queued_steps=steps,
        )

    async def is_stalled(self) -> bool:
        """Whether free slots leave the queued jobs alone. Raises if no job could start at all."""
        return bool(await self.connection.admit("stalled"))

    def endings(self) -> AsyncIterator[str]:
        """For a while, the id of each job or study as it ends, and news of points to hand out."""
        return self.connection.messages(scripts.ENDINGS)

    async def _read_histories(self, questions: list[tuple[str, str, str, int]]) -> list[Any]:
        pages: list[Any] = []
        while rest := questions[len(pages) :]:
            pages += await self.connection.read("histories", *chain.from_iterable(rest))
        return pages


def found(ref: Ref, reply: Any) -> Any:
    if reply is None:
        raise NotFound(ref.kind)
    return reply


def _named(names: Sequence[str], values: Sequence[bytes | None]) -> Fields:
    fields = {name: value for name, value in zip(names, values, strict=True) if value is not None}
    if "format" in fields:
        check_format(fields["format"])
    return fields
