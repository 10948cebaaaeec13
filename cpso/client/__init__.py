"""The typed client of a CPSO service."""
