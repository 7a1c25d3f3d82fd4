"""Histograms and tracks: validated once, then immutable."""

from trackfit.data.histograms import Histograms
from trackfit.data.tracks import Tracks

Data = Histograms | Tracks

__all__ = ["Data", "Histograms", "Tracks"]
