"""Several objectives: their trade-off front, by scalarised solves and recombination."""
