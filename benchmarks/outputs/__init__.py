"""How near each search gets to the optimum of a function that it can only call."""
