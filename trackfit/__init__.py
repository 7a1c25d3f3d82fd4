"""Ionization density from the blob and gap lengths of scanned particle tracks.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the command line starts
without loading the numerical libraries.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

from trackfit.base.version import __version__

_HOMES = {
    "InputError": "base.errors",
    "Histograms": "data.histograms",
    "Tracks": "data.tracks",
    "read": "io.reading",
    "write": "io.writing",
    "scan_intervals": "io.intervals",
    "TrackModel": "model.track_model",
    "Likelihood": "inference.likelihood",
    "fit": "inference.fitting",
    "ionization": "per_track.density",
    "calibrate": "per_track.calibration",
    "identify": "per_track.identification",
    "regress": "per_track.regression",
    "classical": "per_track.estimators",
    "plan": "per_track.planning",
    "fit_nonparametric": "inference.nonparametric",
    "sample": "inference.bayes.sampling",
    "goodness_of_fit": "diagnostics.goodness",
    "compare": "diagnostics.compare",
    "load": "results.loading",
    "scan": "photo.scanning",
    "overlay": "photo.overlay",
    "write_report": "report.page",
}
_MODULES = {"laws": "laws", "plots": "plots", "queues": "queues"}

__all__ = ["__version__", *_HOMES, *_MODULES]


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        found = _import_module(f"trackfit.{_MODULES[name]}")
    elif name in _HOMES:
        found = getattr(_import_module(f"trackfit.{_HOMES[name]}"), name)
    else:
        raise AttributeError(f"module 'trackfit' has no attribute {name!r}")
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return sorted(__all__)
