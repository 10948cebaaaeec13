"""The socket that the API listens on."""

import errno
import socket
from ipaddress import ip_address

from worker.config import CannotStart, Config


def listen(config: Config, host: str, port: int) -> socket.socket:
    try:
        # IPv4 first: for `localhost`, it is what most clients try.
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda entry: entry[0])
    except (OSError, UnicodeError):
        raise CannotStart(f"Cannot find the host {host!r}. Give an address to --host.") from None
    if not (ip_address(address[0]).is_loopback or config.api_keys or config.allow_anonymous):
        raise CannotStart(
            f"Anyone who can reach {host} could run jobs. Set CPSO_API_KEYS, or "
            "CPSO_ALLOW_ANONYMOUS=true if that is what you want."
        )
    try:
        return socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise CannotStart(
                f"Port {port} is in use. Stop what is using it, or choose another with --port."
            ) from None
        raise CannotStart(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Change --host or --port."
        ) from None


def url_of(listener: socket.socket) -> str:
    """Where a client on this machine finds the service."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
