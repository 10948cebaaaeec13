"""The expression graph over a flat vector of variables, and the one table of operations."""
