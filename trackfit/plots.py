"""Plots of data and results, in the current matplotlib style.

Each function draws on the axes that it is given, or else on a new pyplot figure, and returns them. In place of axes it
also takes an empty figure or subfigure.
"""

from trackfit.report.chains import corner, trace
from trackfit.report.densities import comparison, densities
from trackfit.report.profiles import contour, profile
from trackfit.report.runs import histograms, predictive
from trackfit.report.sizes import size_law
from trackfit.report.strips import strip

__all__ = [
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
