"""The likelihood, and the estimators on it: the fit, the nonparametric fit, and ``bayes``.

    problem (layout, surface)  ->  search  ->  optimum (sandwich)  ->  warnings  ->  fitting

Begin with `fitting.fit`. ``likelihood`` offers the same function to a user's own minimizer, and
``toys`` simulates the experiment anew.
"""
