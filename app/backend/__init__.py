"""What the routes call: the store, the checker processes and the work that those do."""
