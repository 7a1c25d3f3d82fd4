"""Plots of data and results, in the current matplotlib style.

Each function draws on the axes that it is given, or else on a new pyplot figure, and returns
them. In place of axes it also takes an empty figure or subfigure.
"""

from trackfit.plots.chains import corner, trace
from trackfit.plots.closed_gaps import closing
from trackfit.plots.compared_models import comparison
from trackfit.plots.profiles import contour, profile
from trackfit.plots.runs import histograms, predictive
from trackfit.plots.sizes import size_law
from trackfit.plots.tracks import densities, strip

__all__ = [
    "closing",
    "comparison",
    "contour",
    "corner",
    "densities",
    "histograms",
    "predictive",
    "profile",
    "size_law",
    "strip",
    "trace",
]
