"""What can be claimed: bounds, infeasibility with its conflict, and unboundedness."""
