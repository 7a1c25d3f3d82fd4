"""What a table says of its calibration, as JSON values: its ``.attrs["calibration"]``."""

from collections.abc import Iterable, Mapping
from typing import Any

from trackfit.data import Data
from trackfit.inference.fit_result import Fit
from trackfit.inference.layout import unit_of
from trackfit.model.model import Model
from trackfit.per_track.calibration import Calibration
from trackfit.per_track.grid import DensityGrid
from trackfit.results.estimates import estimates_to_json, fixed_estimate
from trackfit.results.judgement import DOUBTED, NOT_TESTED, POOR_FIT
from trackfit.results.records import json_values
from trackfit.results.warnings import CodedWarning


def given_record(
    grid: DensityGrid, tracks: Data, warnings: Iterable[CodedWarning]
) -> dict[str, Any]:
    """Describe values that are taken as exact. Only their warnings tell of a fit behind them."""
    parameters = grid.model.parameters
    estimates = {
        name: fixed_estimate(value, unit_of(parameters[name].dimension, tracks.unit))
        for name, value in grid.values.items()
    }
    is_from_poor_fit = any(warning.code == POOR_FIT for warning in warnings)
    goodness = DOUBTED if is_from_poor_fit else NOT_TESTED
    return _record("given", tracks, grid.model, estimates_to_json(estimates), goodness)


def result_record(result: Fit | Calibration, tracks: Data, model: Model) -> dict[str, Any]:
    """Describe a fitted calibration. ``model`` is the one that measures the tracks."""
    parameters = estimates_to_json(result.estimates, result._doubt())
    if isinstance(result, Fit):
        record = _record("fit", tracks, model, parameters, result.judgement.state)
    else:
        record = _record("population", tracks, model, parameters, NOT_TESTED)
    return record | {"converged": result.converged}


def _record(
    source: str, tracks: Data, model: Model, parameters: Mapping[str, Any], goodness: str
) -> dict[str, Any]:
    record: dict[str, Any] = {"source": source, "law": model.law.name}
    if not model.scanner.is_ideal or tracks.close:
        record |= {"scanner": model.scanner.name, "close": model.close}
    if not model.has_independent_runs:
        record |= {"arrivals": model.arrivals.name, "counts": "primaries"}
    return record | {
        "converged": True,
        "parameters": json_values(parameters),
        "goodness_of_fit": goodness,
        "check": {"state": NOT_TESTED},
    }
