"""Who may call /v1, and as whom."""

import hashlib
import hmac
from collections.abc import Sequence
from ipaddress import ip_address
from urllib.parse import urlsplit

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from app.http.errors import Refusal, problem_response
from worker.config import Config

_ANONYMOUS = "anonymous"


class Keyring:
    def __init__(self, keys: Sequence[SecretStr]) -> None:
        self._digests = [_digest(key.get_secret_value().encode()) for key in keys]

    def owner(self, headers: Headers) -> str:
        """A name for the bearer, from which the key cannot be worked out."""
        scheme, _, key = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal(401, "This needs an API key. Send it as 'Authorization: Bearer KEY'.")
        given = _digest(key.strip().encode("latin-1"))
        # Digests are all one length, and every one is compared: timing tells nothing of a key.
        if not sum(hmac.compare_digest(given, known) for known in self._digests):
            raise Refusal(401, "This API key is not known. Check it with whoever runs the service.")
        return given[:32]


class AccessControl:
    """Middleware that sets `request.state.owner` on each request to /v1, or refuses it."""

    def __init__(self, app: ASGIApp, config: Config) -> None:
        self._app = app
        self._keyring = Keyring(config.api_keys) if config.api_keys else None
        self._hosts = {"localhost", *(_host_name(host) for host in config.allowed_hosts)} - {""}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and scope["path"].startswith(f"{scope['root_path']}/v1"):
            try:
                scope.setdefault("state", {})["owner"] = self._owner(Headers(scope=scope))
            except Refusal as refusal:
                app = problem_response(refusal.status, str(refusal))
        await app(scope, receive, send)

    def _owner(self, headers: Headers) -> str:
        if self._keyring:
            return self._keyring.owner(headers)
        # With no key to ask for, any page in the user's browser can reach us. It shows in Origin,
        # or, if the page has pointed its own domain at this machine, in Host.
        host = headers.get("host", "localhost").lower()
        if not self._is_ours(_host_name(host)):
            raise Refusal(
                403,
                "The service is not known by this host name. Use its IP address or localhost, "
                "or add the name to CPSO_ALLOWED_HOSTS.",
            )
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise Refusal(403, "Pages of other sites may not use this service. Open its dashboard.")
        return _ANONYMOUS

    def _is_ours(self, name: str) -> bool:
        if name in self._hosts or name.endswith(".localhost"):
            return True
        try:
            ip_address(name)
        except ValueError:
            return False
        return True


def _digest(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
