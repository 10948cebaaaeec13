"""Where webhooks may go, and how one is attached to a submission."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from ipaddress import IPv6Address

import httpx

from cpso.schema.errors import InvalidProblem, refusal
from worker.config import CannotStart
from worker.store.records import Draft, webhook_fields

_PORTS = {"http": 80, "https": 443}
_LONGEST_URL = 2000  # characters; what every server takes


class Receivers:
    """The operator's list. A URL is read here by the parser that later connects to it."""

    def __init__(self, hosts: Sequence[str]) -> None:
        self._allowed = set(map(_host_and_port, hosts))

    def check(self, text: str) -> httpx.URL:
        """Raises InvalidProblem if a webhook may not go there."""
        url = _parse(text.strip())
        if url is None or url.scheme not in _PORTS or len(text) > _LONGEST_URL:
            raise _refusal(
                "Give a URL like https://example.com/done, percent-encoded in the query, of up to "
                f"{_LONGEST_URL:,} characters."
            )
        if url.userinfo:
            raise _refusal("Take the user and password out of the URL, and check the signature.")
        if not self._allowed & {(url.raw_host, None), (url.raw_host, _port(url))}:
            raise _refusal(
                f"Webhooks may not go to {url.netloc.decode()}. Have it added to "
                "CPSO_WEBHOOK_HOSTS, or leave the webhook out and poll."
            )
        return url


def with_webhook(draft: Draft, owner: str, url: httpx.URL, retry_seconds: float) -> Draft:
    receiver = _digest(f"{owner} {url.raw_host.decode()} {_port(url)}")[:32]
    return replace(
        draft,
        fingerprint=_digest(f"{draft.fingerprint} {url}"),
        fields=draft.fields | webhook_fields(str(url), receiver, retry_seconds),
    )


def _parse(text: str) -> httpx.URL | None:
    try:
        url = httpx.URL(text)
        return url if url.host and 0 < (1 if url.port is None else url.port) < 2**16 else None
    except (httpx.InvalidURL, ValueError):
        return None


def _host_and_port(entry: str) -> tuple[bytes, int | None]:
    try:
        return str(IPv6Address(entry)).encode(), None
    except ValueError:
        url = _parse(f"any://{entry.lower()}")  # a scheme with no default port, so 80 is kept
    if url is None or url.userinfo or url.raw_path != b"/" or "*" in entry:
        raise CannotStart(
            f"CPSO_WEBHOOK_HOSTS is not valid: {entry!r} is not a host. Write each like "
            "example.com or example.com:8443, with no scheme, path or wildcard."
        )
    return url.raw_host, url.port


def _port(url: httpx.URL) -> int:
    return url.port or _PORTS[url.scheme]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _refusal(detail: str) -> InvalidProblem:
    return refusal(detail, "query", "webhook")
