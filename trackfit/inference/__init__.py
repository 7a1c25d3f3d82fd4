"""One likelihood, and the estimators on top of it."""
