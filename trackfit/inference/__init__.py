"""The likelihood, and the estimators on it: the fit, the fit without a law, and ``bayes``."""
