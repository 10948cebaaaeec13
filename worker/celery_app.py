"""The Celery application. Its messages only wake solvers: the queue itself is in the store.

So a message may be lost, or arrive twice, and nothing needs acknowledging.
"""

import logging
import os
import ssl
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from celery import Celery
from kombu.exceptions import KombuError
from redis.connection import parse_url
from redis.exceptions import RedisError

from worker.store.connection import TIMEOUT
from worker.store.scripts import STEP_QUEUE, WAKE_QUEUE

TASKS = {WAKE_QUEUE: "cpso.take_jobs", STEP_QUEUE: "cpso.take_steps"}
"""The one task of each queue."""

log = logging.getLogger(__name__)


def create_celery(redis_url: str, queue: str = WAKE_QUEUE) -> Celery:
    # Celery lets these override what is set here, and they can only be meant for another program.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    app = Celery("cpso", set_as_current=False, fixups=[])
    options = parse_url(redis_url)
    if redis_url.startswith("rediss://"):
        # Celery checks no certificate unless told to.
        given = {name: value for name, value in options.items() if name.startswith("ssl_")}
        app.conf.broker_use_ssl = {"ssl_cert_reqs": ssl.CERT_REQUIRED} | given
    app.conf.update(
        broker_url=_broker_url(options),
        broker_transport_options={
            "ack_emulation": False,
            "max_retries": 0,
            "socket_timeout": TIMEOUT,
            "socket_connect_timeout": TIMEOUT,
            # No timeout applies to the blocking read. This is what finds its connection dead.
            "health_check_interval": TIMEOUT,
        },
        # Celery would back off for up to 30 s. Instead the solver exits, and a new one waits.
        broker_connection_retry=False,
        broker_connection_retry_on_startup=False,
        task_default_queue=queue,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_enable_remote_control=False,
        worker_prefetch_multiplier=1,
    )
    return app


def _broker_url(options: dict[str, Any]) -> str:
    """The same server and database, as Celery spells them."""
    user, password = (quote(options.get(part, ""), safe="") for part in ("username", "password"))
    login, database = f"{user}:{password}@" if password else "", options.get("db", 0)
    if "path" in options:
        return f"redis+socket://{login}{quote(options['path'])}?virtual_host={database}"
    host = options.get("host", "localhost")
    host = f"[{host}]" if ":" in host else host
    return f"redis://{login}{host}:{options.get('port', 6379)}/{database}"


class Waker:
    """Sends a queue's wake-up messages over one connection. Not for two threads at once."""

    def __init__(self, redis_url: str, queue: str) -> None:
        self._app, self._task = create_celery(redis_url, queue), TASKS[queue]
        self._producer: Any = None

    def wake(self, solvers: int) -> None:
        """Failing is harmless: an idle worker notices a queued job within a second."""
        try:
            if self._producer is None:
                self._producer = self._app.amqp.Producer(self._app.connection_for_write())
            for _ in range(solvers):
                self._app.send_task(self._task, producer=self._producer, ignore_result=True)
        except (KombuError, RedisError, OSError) as error:
            log.debug("could not wake a solver", extra={"cause": repr(error)})
            self._disconnect()

    def _disconnect(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            with suppress(KombuError, RedisError, OSError):
                producer.connection.collect()
