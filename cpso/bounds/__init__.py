"""Lower bounds on a program's objective. Each allows for its own rounding errors."""
