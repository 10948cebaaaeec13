"""What every part of the engine stands on: the run, the problem, the solution pool and work."""
