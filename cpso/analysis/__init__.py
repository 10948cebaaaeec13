"""What can be learned from the formulas before searching, and rewritings that help the search."""
