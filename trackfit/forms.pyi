# Types for results whose class depends on a file's content or on the data. They exist for type
# checkers and editors only.
#
# A union would refuse a correct script, which knows what its file holds, and Any would hide every
# name. So each type here is all of its forms at once: what is right for one form passes, and a
# misspelled name does not.

from typing import Any

from trackfit.data.histograms import Histograms
from trackfit.data.hits import Hits
from trackfit.data.tracks import Tracks
from trackfit.diagnostics.comparison import Comparison
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.track_model import TrackModel

class DataOrSamples(Tracks, Histograms, Hits, dict[str, DataOrSamples]):  # type: ignore[misc]
    def __getitem__(self, index: Any) -> DataOrSamples: ...

class ModelOrModels(TrackModel, dict[str, TrackModel]): ...  # type: ignore[misc]
class LoadedResult(Fit, Posterior, Comparison, Measurement, Nonparametric): ...  # type: ignore[misc]
