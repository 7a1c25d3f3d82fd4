"""The data that the estimators take: `Histograms` and `Tracks`, validated once and then immutable.

``bins`` stores the counts of a histogram, and ``runs`` the run-length encoding of tracks, which
``packed`` computes for large arrays. ``units`` converts lengths and densities, and ``plausibility``
notes data that seem to be given in the wrong form.
"""

from trackfit.data.histograms import Histograms
from trackfit.data.tracks import Tracks

Data = Histograms | Tracks

__all__ = ["Data", "Histograms", "Tracks"]
