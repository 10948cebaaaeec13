"""What `cpso solve` exits with."""

FEASIBLE, INFEASIBLE, BAD_INPUT, NO_RESULT = range(4)
INTERRUPTED = 130  # as a shell reports Ctrl-C
