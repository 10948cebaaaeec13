"""Tells an objective that runs away from one that levels off far from the origin."""

# A feasible point this many times further out than the model's own scale is no real design.
FAR = 1e12
_KEEPS_UP = 0.7  # the share of the gain before it that a gain must reach


def runs_away(objectives: list[float]) -> bool:
    """Given the best objective in boxes that grow by one factor: whether the gains keep up.

    Those of -x and -log(x) do. Those of 1/x and exp(-x) shrink, as these have a limit.
    """
    if len(objectives) < 3:
        return False
    earlier, later = objectives[-3] - objectives[-2], objectives[-2] - objectives[-1]
    return earlier > 0 and later > _KEEPS_UP * earlier
