"""The few bytes of memory that a solver process shares with its supervisor."""

import ctypes


class Slot(ctypes.Structure):
    """Needs no lock: each field is one machine word, and the two sides set different ones.

    A solver that is stuck in native code can do nothing, so the supervisor renews its lease and
    enforces its limits from outside, with what it reads here.
    """

    _fields_ = (
        ("ready", ctypes.c_bool),
        ("token", ctypes.c_int64),
        ("deadline", ctypes.c_double),
        ("job_id", ctypes.c_char * 32),
        ("stop_token", ctypes.c_int64),
        ("retiring", ctypes.c_bool),
    )

    ready: bool
    """The solver is listening for work."""
    token: int
    """The lease that the solver holds or is asking for; 0 when it is idle."""
    deadline: float
    """When, on the monotonic clock, the job counts as stuck; 0 unless a lease is held."""
    job_id: bytes
    """For the supervisor's logs."""
    stop_token: int
    """The job with this token is to stop. A flag could outlive its job, and stop the next."""
    retiring: bool
    """The solver is to hand its job back and take no other."""
