"""The default method: a portfolio of moves that share what they find."""
