"""The store as the API sees it: asynchronous, and always on behalf of one owner."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal

from pydantic_core import to_json
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.commands.core import AsyncScript
from redis.exceptions import RedisError

from cpso.schema.jobs import Status
from worker.store import connection, scripts
from worker.store.batching import Batcher
from worker.store.errors import IdempotencyConflict, NotFound, QueueFull, StoreUnavailable
from worker.store.records import ID, Draft, Fields, Kind, StoredProblem, check_format, new_id

_CONNECTIONS = 32  # Redis serves one command at a time, so more would only queue there


@dataclass(frozen=True)
class Ref:
    """Names a job or a study. It is not found unless the owner is the one who submitted it."""

    kind: Kind
    owner: str
    id: str

    def __post_init__(self) -> None:
        if not ID.fullmatch(self.id):  # a client wrote it, and it is to become part of a key
            raise NotFound(self.kind)


@dataclass(frozen=True)
class Statistics:
    counters: dict[str, int]
    workers: int
    slots: int


class ApiStore:
    def __init__(self, url: str) -> None:
        retry = Retry(NoBackoff(), 1, connection.RETRY_ONCE_ON)
        # One timeout around each operation costs less than one on each read and write.
        self._redis = Redis.from_url(
            url, protocol=2, retry=retry, socket_timeout=None, max_connections=_CONNECTIONS + 1
        )
        # First come, first served. The library's own blocking pool lets newcomers push in.
        self._connections = asyncio.Semaphore(_CONNECTIONS)
        self._read = self._redis.register_script(scripts.READ)
        self._admit = self._redis.register_script(scripts.ADMIT)
        self._change = self._redis.register_script(scripts.CHANGE)
        self._histories = Batcher(self._read_histories)

    async def close(self) -> None:
        await self._redis.aclose()

    async def submit(
        self, owner: str, draft: Draft, most_queued: int, idempotency_key: str | None = None
    ) -> tuple[Ref, int]:
        """Stores and queues the draft. Also gives the number of solvers to wake."""
        record_id = new_id()
        job_ids = sorted(new_id() for _ in draft.members)
        fields = draft.fields | ({"jobs": " ".join(job_ids)} if job_ids else {})
        records = to_json([fields, list(zip(job_ids, draft.members, strict=True))])
        once = hashlib.sha256(idempotency_key.encode()).hexdigest() if idempotency_key else ""
        what = (draft.kind, owner, record_id, draft.problem, records)
        verdict, accepted_id, wake_ups = await self._run(
            self._admit, "submit", *what, most_queued, once, draft.fingerprint
        )
        if verdict == b"conflict":
            raise IdempotencyConflict
        if verdict == b"full":
            raise QueueFull(most_queued)
        return Ref(draft.kind, owner, accepted_id.decode()), wake_ups

    async def cancel(self, ref: Ref, *, at_once: bool) -> None:
        """Without `at_once`, a running job is only asked to stop."""
        await self._run_on(ref, self._change, "cancel", int(at_once))

    async def delete(self, ref: Ref) -> None:
        await self._run_on(ref, self._change, "delete")

    async def fields(self, ref: Ref, names: Sequence[str]) -> Fields:
        return _named(names, await self._run_on(ref, self._read, "fields", *names))

    async def status(self, ref: Ref) -> Status:
        return Status((await self.fields(ref, ["status"]))["status"].decode())

    async def fields_of_jobs(
        self, owner: str, job_ids: Sequence[str], names: Sequence[str]
    ) -> dict[str, Fields]:
        """Leaves out the jobs that have been deleted."""
        rows = await self._run(self._read, "fields_of_jobs", owner, " ".join(job_ids), *names)
        return {id_: _named(names, row) for id_, row in zip(job_ids, rows, strict=True) if row}

    async def problem(self, ref: Ref) -> StoredProblem:
        return StoredProblem.from_reply(await self._run_on(ref, self._read, "problem"))

    async def history(
        self, ref: Ref, part: Literal["entries", "frames"], after: int
    ) -> tuple[Status, list[bytes]]:
        """The job's status, and the JSON of each entry or frame from position `after` on."""
        reply = await self._histories.ask((ref.owner, ref.id, part, after))
        version, status, lines = _found(ref, reply)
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
        job_lanes = {None: "direct batch", False: "direct", True: "batch"}[in_study]
        indexes = (job_lanes if kind == "job" else "study", status or " ".join(Status))
        rows = await self._run(
            self._read, "list", kind, owner, *indexes, cursor or "", limit + 1, *names
        )
        records = {id_.decode(): _named(names, values) for id_, values in rows[:limit]}
        return records, list(records)[-1] if len(rows) > limit else None

    async def statistics(self) -> Statistics:
        counters, workers = await self._run(self._read, "statistics")
        pairs = zip(counters[::2], counters[1::2], strict=True)
        return Statistics(
            counters={name.decode(): int(value) for name, value in pairs},
            workers=len(workers),
            slots=sum(int(worker.split()[0]) for worker in workers),
        )

    async def endings(self) -> AsyncIterator[str]:
        """The id of each job or study as it ends, until the connection is lost."""
        try:
            async with self._redis.pubsub() as channel:
                await channel.subscribe(scripts.ENDINGS)
                while True:
                    message = await channel.get_message(timeout=30)
                    if message is None:
                        await channel.ping()  # finds out if the connection has died silently
                    elif message["type"] == "message":
                        yield message["data"].decode()
        except (RedisError, OSError) as error:
            raise StoreUnavailable.because_of(error) from error

    async def _run_on(self, ref: Ref, script: AsyncScript, operation: str, *args: Any) -> Any:
        return _found(ref, await self._run(script, operation, ref.kind, ref.owner, ref.id, *args))

    async def _read_histories(self, questions: list[tuple[str, str, str, int]]) -> Any:
        return await self._run(self._read, "histories", *chain.from_iterable(questions))

    async def _run(self, script: AsyncScript, *args: Any) -> Any:
        try:
            # Bounds the wait for a connection, connecting and retrying, all together.
            async with asyncio.timeout(connection.TIMEOUT), self._connections:
                return await script(args=args)
        except (RedisError, OSError) as error:
            raise StoreUnavailable.because_of(error) from error


def _found(ref: Ref, reply: Any) -> Any:
    if reply is None:
        raise NotFound(ref.kind)
    return reply


def _named(names: Sequence[str], values: Sequence[bytes | None]) -> Fields:
    fields = {name: value for name, value in zip(names, values, strict=True) if value is not None}
    if "format" in fields:
        check_format(fields["format"])
    return fields
