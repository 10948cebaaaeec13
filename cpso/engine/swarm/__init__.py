"""The particle swarm of Dong et al. (2005)."""
