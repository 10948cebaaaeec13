"""How every process connects to Redis."""

from typing import Any

from redis.exceptions import ConnectionError

TIMEOUT = 2.0
"""Seconds. Without it a frozen Redis would hang its clients, who are promised a 503 within 3."""

OPTIONS: dict[str, Any] = {
    "protocol": 2,
    "socket_timeout": TIMEOUT,
    "socket_connect_timeout": TIMEOUT,
}
RETRY_ONCE_ON = (ConnectionError,)
"""What a pooled connection gives after Redis has restarted. Every operation is safe to repeat."""
