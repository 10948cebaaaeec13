"""Formula text to syntax trees, and the table of functions."""
