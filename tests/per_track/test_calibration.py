import numpy as np
import pytest

import trackfit
from tests.per_track.beams import LAW, S, beam
from trackfit import InputError, TrackModel, Tracks, calibrate, laws
from trackfit.per_track import subsamples
from trackfit.per_track.population import best_weights

# Not the seed of the streamers, which must not depend on the densities.
RNG = np.random.default_rng(1)
BEAMS = {
    "species": RNG.choice([0.1, 0.25, 0.5], 12_000),
    "spread": RNG.lognormal(np.log(0.25), 0.5, 12_000),
}


@pytest.mark.parametrize("name", BEAMS)
def test_a_mixed_beam_of_short_tracks_gives_the_mean_size(name):
    tracks = beam(BEAMS[name], 100, seed=2)
    result = calibrate(tracks, fixed={"s": S})
    lower, upper = result.interval("mean", 0.95)
    assert result.converged
    assert result.values["mean"] == pytest.approx(4, rel=0.01)
    assert lower < 4 < upper
    assert (upper - lower) / 2 == pytest.approx(1.96 * result.errors["mean"], rel=0.05)
    with_one_density = trackfit.fit(tracks, fixed={"s": S})
    assert with_one_density.interval("mean", 0.999)[0] > 4.04


def test_a_beam_of_species_calibrates_as_well_as_if_they_were_labelled():
    densities = BEAMS["species"][:4000]
    tracks = beam(densities, 100, seed=2)
    blind = calibrate(tracks, fixed={"s": S})
    labelled = trackfit.fit({g: tracks[densities == g] for g in (0.1, 0.25, 0.5)}, fixed={"s": S})
    assert blind.values["mean"] == pytest.approx(
        labelled.values["mean"], abs=0.5 * labelled.errors["mean"]
    )
    assert blind.errors["mean"] == pytest.approx(labelled.errors["mean"], rel=0.05)


def test_the_likelihood_is_the_mixture_of_the_models():
    tracks = beam([0.1] * 6 + [0.4] * 6, 150)
    result = calibrate(tracks, fixed={"s": S})
    surface, best = result.optimum.surface, result.optimum.best
    weights, law = surface.population(best.x).weights, result.size_law
    models = [
        TrackModel(load / (law.mean + 0.6), law, 1.0, S) for load in surface.loads[weights > 0]
    ]
    chances = np.exp([[model.loglik(tracks[i]) for model in models] for i in range(len(tracks))])
    assert np.log(chances @ weights[weights > 0]).sum() == pytest.approx(best.loglik, abs=1e-6)
    assert "12 tracks" in result.warnings[0]
    assert result.warnings[0].code == "few-tracks"


def test_no_component_could_raise_the_best_mixture():
    centres, seen = np.linspace(-4, 9, 60), np.append(np.random.default_rng(1).normal(size=500), 9)
    likelihoods = np.exp(-((centres[:, None] - seen) ** 2) * 4)
    likelihoods /= likelihoods.max(axis=0)
    weights, mixed, converged = best_weights(likelihoods, np.eye(60)[0])
    assert converged
    assert weights.sum() == pytest.approx(1)
    assert (likelihoods / mixed).mean(axis=1).max() == pytest.approx(1, abs=1e-5)


def test_a_name_calibrates_on_the_tracks_themselves():
    tracks = beam(BEAMS["species"][:500], 100)
    result, table = calibrate(tracks, fixed={"s": S}), trackfit.ionization(tracks, "gamma", s=S)
    result.interval("cv", 0.99)  # must leave no trace
    assert table.equals(trackfit.ionization(tracks, result))
    assert table.attrs["calibration"]["parameters"]["mean"]["upper"] == result.interval("mean")[1]
    assert (table.calibration_error / table.g).median() == pytest.approx(
        result.errors["mean"] / 4.6, rel=0.3
    )
    assert result.summary().index.tolist() == ["mean", "cv", "s"]
    assert "mixed beam" in str(result)


def test_a_fixed_size_leaves_s_undetermined_unless_it_is_constrained():
    tracks = beam(BEAMS["species"][:200], 100, law=laws.Fixed(4))
    free, held = (
        calibrate(tracks, "fixed"),
        calibrate(tracks, "fixed", constraints={"s": (0.2, 0.02)}),
    )
    assert free.status["s"] == "undetermined"
    assert free.warnings[0].code == "undetermined"
    assert "determine s" in free.warnings[0]
    assert (held.values["s"], held.errors["s"]) == pytest.approx((0.2, 0.02), abs=0.002)
    assert abs(held.values["mean"] - 4) < 2 * held.errors["mean"]


def test_the_sample_is_bounded_and_does_not_depend_on_the_parts(monkeypatch):
    monkeypatch.setattr(subsamples, "MOST_TRACKS", 200)
    tracks = beam([0.1, 0.4] * 500, 100)
    whole, parts = (
        calibrate(t, fixed={"s": S})
        for t in (tracks, (tracks[i : i + 70] for i in range(0, 1000, 70)))
    )
    assert whole.values == parts.values
    assert 150 < len(whole.problem.data) <= 200
    assert whole.warnings[0].code == "thinned"
    assert "1,000 tracks" in whole.warnings[0]


@pytest.mark.parametrize(
    ("tracks", "options", "message"),
    [
        (Tracks(["000", "00"]), {}, "only blobs or only gaps"),
        (Tracks(["0110"]), {"fixed": {"g": 1}}, "each track has its own"),
        (Tracks(["0110"]), {"law": "ferreira"}, "depends on g"),
        ([Tracks(["0110"], 1), Tracks(["0110"], 2)], {}, "differ in h"),
        ([], {}, "no tracks"),
        (np.zeros((2, 3)), {"law": LAW}, "whole tracks"),
    ],
)
def test_bad_arguments_are_refused(tracks, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(tracks, **options)


def test_a_scratch_in_the_beam_is_reported():
    cells = beam(BEAMS["species"][:1000], 400).cells
    assert not calibrate(Tracks(cells, 1.0), fixed={"s": S}).warnings
    cells[0] = np.arange(400) >= 200
    warning, *_ = calibrate(Tracks(cells, 1.0), fixed={"s": S}).warnings
    assert warning.code == "misfit-tracks"
    assert " 1 track " in warning
