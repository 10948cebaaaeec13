"""Why the store did not do what was asked. Each message is fit to show to a client."""

from redis.exceptions import OutOfMemoryError


class StoreUnavailable(Exception):
    """Redis is down, frozen or full. Trying again later may succeed."""

    @classmethod
    def because_of(cls, error: Exception) -> "StoreUnavailable":
        if isinstance(error, OutOfMemoryError):
            return cls("The job store is full. Delete finished jobs, or try again later.")
        return cls("The job store is not answering. Try again in a few seconds.")


class NotFound(Exception):
    def __init__(self, kind: str) -> None:
        super().__init__(f"There is no such {kind}. It may have been deleted or have expired.")


class QueueFull(Exception):
    def __init__(self, limit: int) -> None:
        super().__init__(
            f"This would put more than {limit} of your jobs in the queue. "
            "Wait for some to start, or cancel some."
        )


class IdempotencyConflict(Exception):
    def __init__(self) -> None:
        super().__init__(
            "This Idempotency-Key was used with a different request. "
            "Send the same request again, or use a new key."
        )
