"""Compares `auto` with other solvers: python -m benchmarks.solvers --help."""
