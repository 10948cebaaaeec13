"""Warns of a Redis that is set up in a way that breaks the service's promises."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from redis.exceptions import NoPermissionError, RedisError, ResponseError

from worker.store import connection, scripts
from worker.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

_OLDEST_VERSION = 7  # the first with flags on scripts


def inspect_store(url: str) -> None:
    """Logs each concern. What Redis will not tell is passed over. Raises StoreUnavailable."""
    facts: dict[str, Any] = {}
    try:
        with connection.connect(url) as redis:
            with suppress(ResponseError):
                facts |= redis.info()
            with suppress(ResponseError):
                facts |= redis.config_get("appendfsync")
            try:
                redis.publish(scripts.ENDINGS, "")
            except ResponseError as error:
                facts["channel_denied"] = isinstance(error, NoPermissionError)
    except (RedisError, OSError) as error:
        raise StoreUnavailable.because_of(error) from error
    for advice in concerns(facts):
        log.warning("check Redis's settings", extra={"advice": advice})


def concerns(facts: Mapping[str, Any]) -> Iterator[str]:
    version = str(facts.get("redis_version", _OLDEST_VERSION))
    major = version.partition(".")[0]
    if major.isdecimal() and int(major) < _OLDEST_VERSION:
        yield f"Redis {version} cannot run the store's scripts. Use Redis 7 or later, or Valkey."
    if facts.get("cluster_enabled"):
        yield "Redis Cluster is not supported. Use a single primary."
    if (policy := facts.get("maxmemory_policy", "noeviction")) != "noeviction":
        yield f"With maxmemory-policy {policy}, a full Redis may drop jobs. Set it to noeviction."
    if facts.get("aof_enabled") == 0:
        yield "A restart of Redis loses accepted jobs. Set appendonly to yes."
    elif (sync := facts.get("appendfsync", "always")) != "always":
        yield f"With appendfsync {sync}, a power cut loses the latest jobs. Set it to always."
    if facts.get("channel_denied"):
        yield (
            "Clients that wait hear of a job's end up to half a second late. "
            f"Give the Redis user the channel &{scripts.ENDINGS}."
        )
