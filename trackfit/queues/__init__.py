"""Reference queueing systems."""
