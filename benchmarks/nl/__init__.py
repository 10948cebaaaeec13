"""Measurements of the .nl reader, and the files that they and the tests use."""
