"""The goodness of fit and the comparison of laws, where runs depend on each other."""

import numpy as np
import pytest

import trackfit
from trackfit import TrackModel, laws
from trackfit.diagnostics import compare
from trackfit.inference.bayes import posterior

SIZES = {"mean": 6, "cv": 0.3, "s": 0.5}
CLUSTERS = {"extra": 2, "spread": 8}


def simulated(tracks, cells, g=0.15, **effects):
    return TrackModel(g, laws.Gamma(6, 0.3), h=1, s=0.5, **effects).simulate(tracks, cells, seed=1)


CHAINS = simulated(20, 1000, g=0.04, **CLUSTERS)
MIXED = simulated(30, 500, g_cv=0.5)


def goodness(data, fixed=SIZES, **options):
    return trackfit.goodness_of_fit(trackfit.fit(data, fixed=fixed, **options), toys=19)


@pytest.mark.parametrize(
    ("data", "arrivals", "known"),
    [
        (CHAINS, "clustered", CLUSTERS),
        (CHAINS.histograms(), "clustered", CLUSTERS),
        (MIXED, "mixed", {}),
    ],
)
def test_a_poisson_fit_names_the_arrivals_that_fix_it(data, arrivals, known):
    poisson = goodness(data)
    assert f'arrivals="{arrivals}"' in poisson.verdict
    assert "trackfit measure" in poisson.warnings[0]
    assert goodness(data, SIZES | known, arrivals=arrivals).findings == ()


def test_a_mixed_beam_is_not_accepted_as_clusters():
    verdict = goodness(MIXED, SIZES | {"extra": 0.5, "spread": 6}, arrivals="clustered").verdict
    assert "by more than these clusters explain" in verdict
    assert 'arrivals="clustered"' not in verdict


def test_vuong_allows_for_how_few_the_tracks_of_a_mixed_beam_are():
    def pvalue(tracks):
        data = simulated(tracks, 20_000 // tracks, g_cv=0.3)
        options = {"fixed": {"s": 0.5, "g_cv": 0.3}, "arrivals": "mixed"}
        fits = [trackfit.fit(data, law, **options) for law in ("exponential", "gamma")]
        return compare.vuong(*fits).pvalue

    assert pvalue(1) == 0.5
    assert pvalue(2) > 1e-3
    assert pvalue(40) < 1e-6


def test_what_is_left_out_of_clustered_data_is_a_whole_track(monkeypatch):
    monkeypatch.setattr(posterior, "_BLOCK", 1)
    fit = trackfit.fit(CHAINS, fixed=SIZES | CLUSTERS, arrivals="clustered")
    logp, counts = posterior.independent_parts(fit.problem.surface, np.array([fit.x + 1, fit.x]))
    alone = [fit.model.loglik(trackfit.Tracks([line], h=1)) for line in CHAINS.lines()]
    assert logp[1] == pytest.approx(alone)
    assert counts.tolist() == [1] * 20


@pytest.mark.parametrize(
    ("data", "reason"),
    [(MIXED.histograms(), "which histograms"), (simulated(3, 500), "these data have 3")],
)
def test_loo_is_refused_without_enough_whole_tracks(data, reason):
    with pytest.raises(trackfit.InputError, match=reason):
        trackfit.compare(data, ["gamma"], fixed=SIZES, arrivals="mixed", loo=True)
