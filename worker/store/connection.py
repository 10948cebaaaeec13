"""How every process deals with a Redis that is away."""

from redis.exceptions import ConnectionError

TIMEOUT = 2.0
"""Seconds. Without it a frozen Redis would hang its clients, who are promised a 503 within 3."""

RETRY_ONCE_ON = (ConnectionError,)
"""What a pooled connection gives after Redis has restarted. Every operation is safe to repeat."""
