"""Points and surfaces, described in the user's names and sense."""
