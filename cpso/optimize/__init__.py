"""`minimize`, `curve_fit` and `trace`: SciPy's calls, answered by the global solver."""
