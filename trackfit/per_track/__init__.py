"""The density of each track, and what physicists do with it."""
