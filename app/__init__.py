"""The HTTP service, its dashboard, and the cpso command."""
