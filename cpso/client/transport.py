"""HTTP for the client: encoding, retries, and refusals as exceptions."""

import json
import math
import random
import time
from collections.abc import Mapping
from typing import Any, TypeVar

import httpx
import numpy as np
from pydantic import BaseModel, ValidationError

from cpso.schema.errors import InvalidProblem, refusal
from cpso.schema.jobs import ErrorReply

Reply = TypeVar("Reply", bound=BaseModel)

_PASSING_STATUSES = {429, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0  # seconds


class ServiceError(Exception):
    """The service refused a request, or gave no answer: then `status` is None."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


class Transport:
    """Every request may be sent twice: a submission must carry an idempotency key."""

    def __init__(self, url: str, api_key: str | None, timeout: float, retry_for: float) -> None:
        address = _address(url)
        key = (api_key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ValueError("The API key has a character that no key has. Copy it again.")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self.retry_for = retry_for
        self._timeout = timeout
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            # Each worker of an evaluator may hold a connection while it waits for a point.
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=100),
            # A proxy named in the environment cannot reach this machine's loopback.
            trust_env=address.host not in ("127.0.0.1", "::1", "localhost"),
        )

    def close(self) -> None:
        self._http.close()

    def read(self, kind: type[Reply], method: str, path: str, **options: Any) -> Reply:
        response = self.send(method, path, **options)
        try:
            return kind.model_validate_json(response.content)
        except ValidationError as error:
            raise self._stranger(response) from error

    def send(
        self,
        method: str,
        path: str,
        *,
        document: Any = None,
        idempotency_key: str | None = None,
        retry: bool = True,
        **query: Any,
    ) -> httpx.Response:
        headers = {} if document is None else {"Content-Type": "application/json"}
        if idempotency_key is not None:
            headers["Idempotency-Key"] = idempotency_key
        request = self._http.build_request(
            method,
            path,
            content=None if document is None else plain_json(document),
            params={name: value for name, value in query.items() if value is not None},
            headers=headers,
            timeout=self._timeout + query.get("wait", 0),
        )
        deadline, pause, repeated = math.inf, _FIRST_PAUSE, False
        while True:
            asked_for = 0.0
            try:
                response = self._http.send(request)
            except httpx.TransportError as error:
                failure: Exception = ServiceError(
                    f"No answer from {self.url} ({str(error) or type(error).__name__}). "
                    "Check the address, and that `cpso serve` is running."
                )
            else:
                deleted_earlier = repeated and method == "DELETE" and response.status_code == 404
                if response.is_success or deleted_earlier:
                    return response
                failure = self._refusal(response)
                if response.status_code not in _PASSING_STATUSES:
                    raise failure
                retry_after = response.headers.get("Retry-After", "")
                asked_for = float(retry_after) if retry_after.isdecimal() else 0.0
            deadline = min(deadline, time.monotonic() + self.retry_for)
            # Uneven, so that the clients of a restarted service do not all return at once.
            delay = asked_for + pause * random.uniform(0.5, 1)
            if not retry or time.monotonic() + delay > deadline:
                raise failure
            time.sleep(delay)
            pause, repeated = min(2 * pause, _LONGEST_PAUSE), True

    def _refusal(self, response: httpx.Response) -> Exception:
        try:
            reply = ErrorReply.model_validate_json(response.content)
        except ValidationError:
            return self._stranger(response)
        if response.status_code == 422 and reply.errors:
            return InvalidProblem(reply.errors)
        if response.status_code == 401:
            detail = f"{self.url} needs an API key that it knows. Set CPSO_API_KEY to one."
            return ServiceError(detail, 401)
        return ServiceError(reply.detail, response.status_code)

    def _stranger(self, response: httpx.Response) -> ServiceError:
        return ServiceError(
            f"{self.url} answered {response.status_code} {response.reason_phrase}, but not as a "
            "CPSO service does. Check the address, and any proxy in front of it.",
            response.status_code,
        )


def _address(url: str) -> httpx.URL:
    url = url.strip()
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host:
            # The fragment is what the dashboard adds to the address bar.
            return address.copy_with(query=None, fragment=None)
    except httpx.InvalidURL:
        pass
    raise ValueError("This is not a service's address. Write it like http://127.0.0.1:8000.")


def plain_json(document: Any) -> bytes:
    """With arrays as lists. Checks nothing: the service names every fault, with its place."""
    try:
        return json.dumps(document, default=_plain, separators=(",", ":")).encode()
    except (TypeError, ValueError, RecursionError) as error:
        detail = f"This cannot be sent as JSON ({error}). Use text, numbers, lists and arrays."
        raise refusal(detail) from None


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range) or hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return float(value)
