"""Reductions of a program that can be undone, and what the search derives from its linear rows."""
