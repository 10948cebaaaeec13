"""The sidecar's own program. It ends when its parent closes the pipe."""

import contextlib
import os
import pickle
import sys

from cpso.solvers.messages import Order, Report


def main() -> None:
    orders, reports = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # SCIP's LP solver prints whatever it is told
    stopped = False

    def send(report: Report) -> None:
        pickle.dump(report, reports)
        reports.flush()

    def channel(report: Report) -> Order | None:
        nonlocal stopped
        try:
            send(report)
            order: Order | None = pickle.load(orders)
        except (EOFError, OSError, pickle.UnpicklingError):
            os._exit(0)
        stopped = order is None
        return order

    with contextlib.suppress(EOFError, OSError):
        while True:
            stopped = False
            last = pickle.load(orders).run(channel)
            if not stopped:
                send(last)


if __name__ == "__main__":
    main()
