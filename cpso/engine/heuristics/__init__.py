"""The ways of searching. Each has its own state, and they meet only in the solution pool."""
