"""Looks for false claims on generated models whose answers are known without the solver."""
