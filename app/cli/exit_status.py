"""What `cpso solve` and `cpso work` exit with."""

FEASIBLE, INFEASIBLE, BAD_INPUT, NO_RESULT = range(4)
INTERRUPTED = 130  # as a shell reports Ctrl-C


class Unsolved(Exception):
    """There is no result, and the reason has been printed."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status
