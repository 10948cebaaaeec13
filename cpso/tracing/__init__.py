"""Turns Python functions into formulas, by calling them on symbols."""
