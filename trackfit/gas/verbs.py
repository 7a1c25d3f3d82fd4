"""The public verbs, for pixel hits. `for_hits` calls each in place of the verb of the same name.

A verb has only the arguments that mean something for hits, and the others are refused.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.types import Seed
from trackfit.base.warnings import data_notes
from trackfit.data import units
from trackfit.data.hits import Hits
from trackfit.diagnostics.goodness import GoodnessOfFit, SingleTest
from trackfit.gas import densities
from trackfit.gas.densities import measure_stream as measure_stream
from trackfit.gas.fitting import fit_gaps
from trackfit.gas.measuring import measure_gaps
from trackfit.gas.reconstruction import Reconstruction, reconstruct
from trackfit.gas.results import HitFit, HitMeasurement, gap_model
from trackfit.gas.single_tracks import USUAL_KEEP, USUAL_STRETCH, truncated_mean
from trackfit.inference.layout import SampleName
from trackfit.inference.problem import Limits, named_samples
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.scanners import Ideal
from trackfit.model.terms.histograms import checked_range
from trackfit.per_track.identification import Hypotheses, verdict_columns
from trackfit.per_track.table import mark_rows, track_table, warning_attrs
from trackfit.results.gof import GofResult

if TYPE_CHECKING:
    import pandas as pd

HitSamples = Hits | Mapping[str, Hits]

# A track's likelihood is known within this factor of the calibration's density. A hypothesis that
# is further off is probably in another unit.
_FURTHEST_HYPOTHESIS = 50.0


def fit(
    data: HitSamples,
    *,
    fixed: Any = None,
    constraints: Any = None,
    shared: Any = (),
    separate: Any = (),
    gap_range: Limits = None,
    scanner: str = Ideal.name,
    arrivals: str = Poisson.name,
    seed: Seed = 0,
) -> HitFit:
    """Fit g and the cluster sizes, and test the fit."""
    shortest_gap, longest_gap = checked_range("gap_range", gap_range)
    if longest_gap is not None:
        raise InputError(
            f"gap_range (--gap-range) ends at {longest_gap}, but for pixel hits g comes from the "
            "long gaps; leave its end open"
        )
    seed = checks.seed_value(seed)
    model = gap_model(arrivals, scanner, shortest_gap)
    options = {"fixed": fixed, "constraints": constraints, "shared": shared, "separate": separate}
    return HitFit.of(fit_gaps(_reconstructed(data, 1), model, seed=seed, **options), seed)


def measure(
    data: HitSamples,
    *,
    fixed: Any = None,
    constraints: Any = None,
    shared: Any = (),
    separate: Any = (),
    seed: Seed = 0,
    workers: Workers = 1,
) -> HitMeasurement:
    """Measure g with both its errors."""
    seed = checks.seed_value(seed)
    options = {"fixed": fixed, "constraints": constraints, "shared": shared, "separate": separate}
    return HitMeasurement.of(
        measure_gaps(_reconstructed(data, workers), seed=seed, **options), seed
    )


def _reconstructed(data: HitSamples, workers: Workers) -> dict[SampleName, Reconstruction]:
    samples: dict[SampleName, Any] = named_samples(data)  # type: ignore[arg-type]
    for name, sample in samples.items():
        if not isinstance(sample, Hits):
            raise InputError(
                f"the sample {name!r} is a {type(sample).__name__}, and others are pixel hits; "
                "fit the two kinds of data apart"
            )
    found = run_tasks(reconstruct, samples.values(), workers, "reconstruction")
    return dict(zip(samples, found, strict=True))


@dataclass(frozen=True, repr=False, eq=False)
class _HitGoodness(GoodnessOfFit):
    tested: HitFit

    @property
    def gof(self) -> GofResult:
        return self.tested.gof

    @property
    def bins(self) -> "pd.DataFrame":
        import pandas as pd

        core = self.tested.core
        tables = [
            pd.DataFrame(
                {"sample": name, "kind": "gap", "first": edges[:-1], "last": edges[1:] - 1.0}
            ).assign(observed=observed, expected=expected, pull=pulls)
            for name, (edges, observed, expected, pulls) in zip(
                core.samples, core.goodness.bins, strict=True
            )
        ]
        return self._noted(pd.concat(tables, ignore_index=True))


def goodness_of_fit(fit: HitFit) -> GoodnessOfFit:
    """Return the test that the fit has made already, which needs no toys."""
    gof = fit.gof
    return _HitGoodness(
        pvalue=gof.pvalue,
        chi2=gof.chi2,
        ndf=gof.ndf,
        findings=gof.findings,
        toys=0,
        failed=0,
        seed=fit.seed,
        single_pvalues={SingleTest(None, test): pvalue for test, pvalue in gof.tests.items()},
        histograms={},
        tested=fit,
    )


def ionization(
    tracks: Hits,
    law: object = None,
    *,
    reference: float | str | None = None,
    level: float = ONE_SIGMA,
    workers: Workers = 1,
) -> "pd.DataFrame":
    """Return the primary density of each track."""
    checks.sigmas(level)
    calibration = densities.calibrated(_one_sample(tracks), law, reference)
    chunks = (tracks[rows] for rows in densities.chunks_of(tracks))
    columns = _joined(
        densities.on_workers(
            partial(densities.density_columns, calibration, level), chunks, workers
        )
    )
    return _table(calibration, tracks, columns, level)


def identify(
    tracks: Hits, hypotheses: Any, law: object = None, *, priors: Mapping[str, float] | None = None
) -> "pd.DataFrame":
    """Weigh the hypotheses on each track."""
    given = Hypotheses.of(hypotheses, priors, _one_sample(tracks))
    calibration = densities.calibrated(tracks, law)
    weights = calibration.weights
    g = weights.density / weights.h * units.factor(tracks.unit, weights.unit)
    expected = given.densities(tracks, g / _FURTHEST_HYPOTHESIS, g * _FURTHEST_HYPOTHESIS)
    chunks = ((tracks[rows], expected.T[rows]) for rows in densities.chunks_of(tracks))
    found = _joined(
        densities.on_workers(partial(densities.hypothesis_columns, calibration), chunks, workers=1)
    )
    columns = verdict_columns(given, found["logliks"].T, 0.0, found["g"] - expected)
    calibration = replace(calibration, warnings=calibration.warnings + given.warnings_on(columns))
    return _table(calibration, tracks, columns | {"status": found["status"]}, ONE_SIGMA)


def classical(
    data: Hits, *, stretch: int = USUAL_STRETCH, keep: float = USUAL_KEEP
) -> "pd.DataFrame":
    """Return each track's hits per length: the truncated mean, and the mean of all."""
    import pandas as pd

    hits = _one_sample(data)
    sample = reconstruct(hits)
    table = pd.DataFrame(
        {
            "track": list(hits.names),
            "truncated_mean": truncated_mean(sample, stretch, keep),
            "mean": truncated_mean(sample, stretch, 1.0),
        }
    )
    table.attrs = {"unit": units.per(hits.unit), **warning_attrs(data_notes(hits.notes))}
    return table


def _one_sample(data: object) -> Hits:
    if not isinstance(data, Hits):
        raise InputError("single tracks are measured in one sample at a time; give one Hits")
    return data


def _joined(parts: Any) -> densities.Columns:
    listed = list(parts)
    return {name: np.concatenate([part[name] for part in listed]) for name in listed[0]}


def _table(
    calibration: densities.HitCalibration, hits: Hits, columns: densities.Columns, level: float
) -> "pd.DataFrame":
    table = track_table(calibration, hits, columns)
    mark_rows(table, calibration.warnings)
    counts = densities.count_statuses(columns["status"])
    table.attrs = densities.description(calibration, hits, level, counts)
    return table
