"""The webhooks that are still to be delivered, as the API processes that deliver them see them."""

from collections.abc import Mapping
from dataclasses import dataclass

from pydantic_core import to_json

from worker.store.api_store import Ref
from worker.store.connection import AsyncConnection


@dataclass(frozen=True)
class Delivery:
    """One attempt at telling a receiver that `ref` has ended."""

    ref: Ref
    receiver: str
    attempt: int


@dataclass(frozen=True)
class Receipt:
    """How an attempt went."""

    answer: int | None = None
    """The receiver's HTTP status."""
    error: str | None = None
    pause: float | None = None
    """Seconds until the next attempt, if there is to be one."""


class Outbox:
    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection

    async def take(
        self, room: int, most_for_one: int, under_way: Mapping[str, int], seconds: float
    ) -> list[Delivery]:
        """Deliveries that are due. One that is not settled within `seconds` falls due again."""
        taken = await self._connection.change(
            "take_deliveries", room, most_for_one, round(seconds * 1000), to_json(under_way)
        )
        return [
            Delivery(Ref(kind.decode(), owner.decode(), id_.decode()), receiver.decode(), attempt)
            for kind, owner, id_, receiver, attempt in taken
        ]

    async def settle(self, delivery: Delivery, receipt: Receipt) -> str | None:
        """The delivery's status from now on; None if it has been deleted or settled meanwhile."""
        pause = "" if receipt.pause is None else round(receipt.pause * 1000)
        status = await self._connection.change(
            *("settle_delivery", *delivery.ref.parts, delivery.attempt),
            *(receipt.answer or "", receipt.error or "", pause),
        )
        return status.decode() if status else None
