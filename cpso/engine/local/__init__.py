"""Local solves, and the check that a point is a local optimum."""
