"""Why the store did not do what was asked. Each message is fit to show to a client."""

from redis.exceptions import NoPermissionError, OutOfMemoryError, ReadOnlyError, ResponseError


def refuses_writes(error: BaseException | None) -> bool:
    """Whether a primary said that it cannot save, or has too few replicas."""
    return isinstance(error, ResponseError) and str(error).startswith(("MISCONF", "NOREPLICAS"))


class StoreUnavailable(Exception):
    """Redis is down, frozen, full or refusing. Trying again later may succeed."""

    @classmethod
    def because_of(cls, error: Exception) -> "StoreUnavailable":
        if isinstance(error, OutOfMemoryError):
            return cls("The job store is full. Delete finished jobs, or try again later.")
        if isinstance(error, ReadOnlyError):
            return cls("The job store is a replica, as in a failover. Try again in a few seconds.")
        if isinstance(error, NoPermissionError):
            return cls("The job store denies the service a command. Have its user's rights raised.")
        if refuses_writes(error):
            return cls("The job store cannot save. Have its disk and its replicas checked.")
        return cls("The job store is not answering. Try again in a few seconds.")


class NotFound(Exception):
    def __init__(self, kind: str, advice: str = "It may have been deleted or have expired") -> None:
        super().__init__(f"There is no such {kind}. {advice}.")


class NoSuchTrial(NotFound):
    """The job exists, but has not handed out a trial with this id."""

    def __init__(self) -> None:
        super().__init__("trial", "Give the id of one that an ask of this job returned")


class QueueFull(Exception):
    def __init__(self, limit: int) -> None:
        super().__init__(
            f"This would put more than {limit} of your jobs in the queue, or leave as many waiting "
            "for evaluators. Wait for some to start or end, or cancel some."
        )


class QuotaExceeded(Exception):
    """Sizes are in bytes."""

    def __init__(self, needed: int, used: int, quota: int) -> None:
        self.could_fit = needed <= quota
        advice = (
            f"you have {_mb(used)} of your {_mb(quota)} in use. Delete jobs and studies that you "
            "have read, or cancel some that have not ended"
            if self.could_fit
            else f"each key may store {_mb(quota)}. Use a smaller model, or fewer runs or trials"
        )
        super().__init__(
            f"With its results, this may take {_mb(needed)} of storage, and {advice}. "
            "Or have CPSO_MAX_STORED_MB raised."
        )


class NoRoomForTrials(Exception):
    """The owner is over its quota. Sizes are in bytes."""

    def __init__(self, used: int, quota: int) -> None:
        super().__init__(
            f"You have {_mb(used)} stored, which is over your {_mb(quota)}, so no more trials are "
            "handed out. Those that you hold can still be told. Delete jobs and studies that you "
            "have read, or have CPSO_MAX_STORED_MB raised, and ask again."
        )


class TrialClosed(Exception):
    """The trial or its job has ended, so nothing more can be said of it."""


def _mb(size: int) -> str:
    return f"{size / 1e6:,.{2 if size < 1e7 else 0}f} MB"


class IdempotencyConflict(Exception):
    def __init__(self) -> None:
        super().__init__(
            "This Idempotency-Key was used with a different request. "
            "Send the same request again, or use a new key."
        )
