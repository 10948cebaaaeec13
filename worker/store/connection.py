"""How every process deals with a Redis that is away, or is no longer the primary."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.commands.core import AsyncScript
from redis.exceptions import ConnectionError, ReadOnlyError, RedisError
from redis.retry import Retry

from worker.store import scripts
from worker.store.errors import StoreUnavailable, refuses_writes

TIMEOUT = 2.0
"""Seconds. Without it a frozen Redis would hang its clients, who are promised a 503 within 3."""

# What a pooled connection gives after a restart, and after a failover. The second try is on a new
# connection, which looks the name up again. Every operation is safe to repeat.
_RETRY_ONCE_ON = (ConnectionError, ReadOnlyError)
_CONNECTIONS = 32  # Redis serves one command at a time, so more would only queue there
_LONGEST_SILENCE = 30.0  # seconds, after which a subscription may be dead, or on a former primary


def connect(url: str) -> redis.Redis:
    return redis.Redis.from_url(
        url,
        protocol=2,
        retry=Retry(NoBackoff(), 1, _RETRY_ONCE_ON),
        socket_timeout=TIMEOUT,
        socket_connect_timeout=TIMEOUT,
    )


class AsyncConnection:
    """Runs the scripts' operations from an event loop. Raises StoreUnavailable."""

    def __init__(self, url: str) -> None:
        retry = AsyncRetry(NoBackoff(), 1, _RETRY_ONCE_ON)
        # One timeout around each operation costs less than one on each read and write.
        self._redis = redis.asyncio.Redis.from_url(
            url, protocol=2, retry=retry, socket_timeout=None, max_connections=_CONNECTIONS + 1
        )
        # First come, first served. The library's own blocking pool lets newcomers push in.
        self._turns = asyncio.Semaphore(_CONNECTIONS)
        self._read, self._read_only, self._admit, self._change = map(
            self._redis.register_script,
            (scripts.READ, scripts.READ_ONLY, scripts.ADMIT, scripts.CHANGE),
        )

    async def close(self) -> None:
        await self._redis.aclose()

    async def read(self, *args: Any) -> Any:
        try:
            return await self._run(self._read, args)
        except StoreUnavailable as error:
            if not refuses_writes(error.__cause__):
                raise
        return await self._run(self._read_only, args)

    async def admit(self, *args: Any) -> Any:
        return await self._run(self._admit, args)

    async def change(self, *args: Any) -> Any:
        return await self._run(self._change, args)

    async def messages(self, channel: str) -> AsyncIterator[str]:
        """What is published there. Ends after a long silence, so that one subscribes afresh."""
        try:
            async with self._redis.pubsub() as subscription:
                async with asyncio.timeout(TIMEOUT):
                    await subscription.subscribe(channel)
                while message := await subscription.get_message(timeout=_LONGEST_SILENCE):
                    if message["type"] == "message":
                        yield message["data"].decode()
        except (RedisError, OSError) as error:
            raise StoreUnavailable.because_of(error) from error

    async def _run(self, script: AsyncScript, args: tuple[Any, ...]) -> Any:
        try:
            # Bounds the wait for a connection, connecting and retrying, all together.
            async with asyncio.timeout(TIMEOUT), self._turns:
                return await script(args=args)
        except (RedisError, OSError) as error:
            if isinstance(error, TimeoutError):
                # Whatever dropped one connection dropped the idle ones, and each would cost a 503.
                await self._redis.connection_pool.disconnect(inuse_connections=False)
            raise StoreUnavailable.because_of(error) from error
