"""Local solves with exact derivatives."""
