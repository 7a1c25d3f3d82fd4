import os

import pytest

import trackfit
from tests.base.cluster import local_cluster
from tests.examples import MODEL, S, tracks_of


def results(workers):
    tracks = tracks_of(MODEL, 200, 1)
    options = {"fixed": S, "seed": 3, "workers": workers}
    comparison = trackfit.compare(tracks, ["fixed", "gamma"], toys=21, **options)
    posterior = trackfit.sample(tracks, ess=200, **options)
    found = trackfit.measure(tracks, ["gamma"], toys=21, arrivals="poisson", **options)
    large = trackfit.fit(tracks_of(MODEL, 6000, 1), fixed=S)
    goodness = trackfit.goodness_of_fit(large, toys=21, workers=workers)
    beams = {str(g): trackfit.simulate_hits(g, 100, pitch="0.0055cm", seed=g) for g in (30, 35)}
    gas = trackfit.measure(beams, workers=workers)
    of_hits = gas.table, trackfit.ionization(beams["30"], gas, workers=workers)
    of_scans = comparison.table, comparison.tests, found.table, goodness.tests, posterior.draws
    return *of_scans, *of_hits


@pytest.mark.slow
def test_toys_ensembles_and_measure_are_the_same_on_two_dask_processes():
    with local_cluster(processes=True) as client:
        assert len(set(client.run(os.getpid).values()) - {os.getpid()}) == 2
        on_cluster = results(client)
    for here, there in zip(results(1), on_cluster, strict=True):
        assert len(here) > 0
        assert here.equals(there)
