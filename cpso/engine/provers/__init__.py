"""The methods that bound the objective. Each finds points on the way, as a heuristic does."""
