"""What the formulas say about a program: its linear parts, ranges, curvature and size."""
