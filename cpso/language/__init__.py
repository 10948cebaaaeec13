"""Formula text to syntax trees, and the spellings of functions."""
