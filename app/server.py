"""Runs the API under uvicorn."""

import gc
import logging
import signal
import socket
from contextlib import suppress

import uvicorn

from app.api import create_api
from app.backend.services import Services
from app.http.listener import url_of
from worker.config import Config

log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, services: Services) -> None:
        super().__init__(config)
        self._services = services

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Waiting and streaming clients get their answer now, rather than a broken connection.
        self._services.endings.stop_waiting()
        await super().shutdown(sockets)


def run_api(config: Config, listener: socket.socket) -> None:
    services = Services(config)
    settings = uvicorn.Config(
        create_api(services),
        root_path=config.root_path,
        log_config=None,
        access_log=False,  # polling would drown everything else
        proxy_headers=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=75,  # longer than the idle time of common load balancers
        timeout_graceful_shutdown=5,
    )
    log.info("API started", extra={"url": url_of(listener)})
    listener.set_inheritable(False)  # or the checker processes would hold the port too
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwinds, which ends the checkers
    gc.freeze()  # a full collection over everything imported would stall every client
    with suppress(KeyboardInterrupt):  # uvicorn raises the signal again once it has shut down
        _Server(settings, services).run([listener])
