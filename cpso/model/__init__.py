"""Syntax trees to one expression graph over a flat vector of variables."""
