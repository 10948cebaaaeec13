"""Delivers webhooks. The API does it, because workers may have no way out to the network."""

import asyncio
import logging
import random
import ssl
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from http import HTTPStatus

import httpx
from pydantic_core import to_json
from standardwebhooks import Webhook

from app.backend.receivers import Receivers
from cpso.schema.errors import InvalidProblem
from cpso.schema.jobs import Submission
from worker.store import connection, records
from worker.store.api_store import ApiStore, Ref
from worker.store.errors import NotFound, StoreUnavailable
from worker.store.outbox import Delivery, Outbox, Receipt

log = logging.getLogger(__name__)

_LOOK_AGAIN = 0.2  # seconds between looks at the outbox
_MOST_AT_ONCE = 400  # each is a socket, and a process often may have only 1,024 files
_MOST_FOR_ONE = 50  # so that a receiver that hangs leaves room for the others
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 3600.0  # seconds; it doubles with each attempt


class Courier:
    def __init__(self, store: ApiStore, receivers: Receivers, secret: str, timeout: float) -> None:
        self._store, self._outbox, self._receivers = store, Outbox(store.connection), receivers
        self._signer, self._timeout = Webhook(secret), timeout
        self._tls = ssl.create_default_context()
        self._under_way: Counter[str] = Counter()

    async def run(self) -> None:
        """Until it is cancelled. What is then under way falls due again, for any API process."""
        lease = self._timeout + 2 * connection.TIMEOUT  # to read the record, and to settle
        async with asyncio.TaskGroup() as deliveries:
            while True:
                room = _MOST_AT_ONCE - self._under_way.total()
                with suppress(StoreUnavailable):
                    for due in await self._outbox.take(room, _MOST_FOR_ONE, self._under_way, lease):
                        self._under_way[due.receiver] += 1
                        deliveries.create_task(self._deliver(due))
                await asyncio.sleep(_LOOK_AGAIN)

    async def _deliver(self, delivery: Delivery) -> None:
        ref = delivery.ref
        about = {ref.kind: ref.id, "attempt": delivery.attempt}
        try:
            receipt = await self._attempt(delivery)
            if status := await self._outbox.settle(delivery, receipt):
                level = logging.WARNING if status == "failed" else logging.INFO
                log.log(level, "webhook %s", status, extra=about | {"error": receipt.error})
        except (NotFound, StoreUnavailable):
            pass  # it was deleted, or will fall due again
        except Exception:  # one record must not end every delivery
            log.exception("webhook error", extra=about)
        finally:
            self._under_way -= Counter([delivery.receiver])

    async def _attempt(self, delivery: Delivery) -> Receipt:
        url, summary = await self._read(delivery.ref)
        doubled = _FIRST_PAUSE * 2.0 ** min(delivery.attempt - 1, 32)
        # Uneven, so that a receiver that comes back does not get everything at once.
        pause = min(doubled, _LONGEST_PAUSE) * random.uniform(0.8, 1)
        try:
            # The list may have changed since the submission.
            request = self._request(self._receivers.check(url), delivery.ref, summary)
            answer = await self._send(request)
        except InvalidProblem:
            return Receipt(None, "The host is no longer in CPSO_WEBHOOK_HOSTS.", pause)
        except TimeoutError:
            return Receipt(None, f"The receiver did not answer in {self._timeout:g} s.", pause)
        except (httpx.HTTPError, OSError, UnicodeError) as error:
            return Receipt(None, _describe(error), pause)
        if httpx.codes.is_success(answer):
            return Receipt(answer)
        note = " Redirects are not followed." if httpx.codes.is_redirect(answer) else ""
        gone = answer == HTTPStatus.GONE  # the standard's way of asking for no more
        return Receipt(answer, f"The receiver answered {answer}.{note}", None if gone else pause)

    async def _read(self, ref: Ref) -> tuple[str, Submission]:
        is_job = ref.kind == "job"
        fields = await self._store.fields(
            ref, records.JOB_SUMMARY if is_job else records.STUDY_SUMMARY
        )
        read = records.read_job_summary if is_job else records.read_study_summary
        return fields["webhook"].decode(), read(ref.id, fields)

    def _request(self, url: httpx.URL, ref: Ref, summary: Submission) -> httpx.Request:
        """Every attempt has the same id and body."""
        data = summary.model_dump(exclude={"webhook"})
        event = {"type": f"{ref.kind}.finished", "timestamp": summary.finished_at, "data": data}
        body, message_id, now = (
            to_json(event, inf_nan_mode="null"),
            f"msg_{ref.id}",
            datetime.now(UTC),
        )
        headers = {
            "Content-Type": "application/json",
            "User-Agent": "cpso",
            "webhook-id": message_id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(message_id, now, body),
        }
        return httpx.Request("POST", url, headers=headers, content=body)

    async def _send(self, request: httpx.Request) -> int:
        """A bare transport follows no redirect, keeps no cookie, and never reads the body."""
        async with httpx.AsyncHTTPTransport(self._tls) as transport, asyncio.timeout(self._timeout):
            return (await transport.handle_async_request(request)).status_code


def _describe(error: Exception) -> str:
    """Without quoting what came back, which a client could otherwise read from a private port."""
    if isinstance(error, httpx.ConnectError):
        return f"Could not connect to the receiver: {error}."
    return "The receiver broke the connection off, or did not answer in HTTP."
