"""The cpso command, and the launcher behind cpso serve."""
