import numpy as np
import pytest

import trackfit
from tests.per_track.beams import LAW, S, beam
from trackfit import Histograms, InputError, Tracks, classical, laws


@pytest.mark.parametrize("g", [0.06, 0.55])  # on either side of the most blobs
def test_each_estimator_is_unbiased_on_short_tracks_and_knows_its_error(g):
    law, tracks = laws.Exponential(4.0), beam(np.full(150 * 150, g), 60, law=laws.Exponential(4.0))
    tables = [classical(tracks[i : i + 150], law, s=S) for i in range(0, len(tracks), 150)]
    values, errors = (np.array([table[column] for table in tables]) for column in ("g", "error"))
    assert (abs(values.mean(axis=0) - g) < 0.3 * errors.mean(axis=0)).all()
    np.testing.assert_allclose(values.std(axis=0), errors.mean(axis=0), rtol=0.15)


def test_histograms_give_what_their_long_track_gives():
    track = Tracks(beam([0.1], 100_000).cells, 0.1, unit="mm")
    fit = trackfit.fit(track, fixed={"s": S})
    whole, counted = classical(fit, cut=15), classical(track.histograms(), fit, cut=15)
    np.testing.assert_allclose(counted[["g", "error"]][:4], whole[["g", "error"]][:4], rtol=3e-3)
    assert whole.loc["likelihood"].tolist() == pytest.approx(
        [fit.values["g"], fit.errors["g"], "1/mm", ""]
    )
    assert "biased" in counted.note["mean gap"]


def test_the_gap_estimators_by_hand():
    table = classical(Histograms(gaps={1: 50, 2: 25, 3: 15, 5: 10}, h=0.5), cut=2)
    assert table.g[:2].tolist() == pytest.approx([-np.log(1 - 1 / 1.95) / 0.5, -np.log(0.25) / 1.0])
    assert (
        table.note.tolist()
        == ["visible streamers only"] * 2 + ["needs the length of every blob and gap"] * 2
    )


def test_what_cannot_be_had_says_why():
    grouped = Histograms(gaps={1: 30, "2-4": 25, "5+": 15})
    assert classical(grouped).g.isna().tolist() == [True, False, True, True]
    for line in ("0000", "1111", "1"):
        table = classical(Tracks([line], 1.0), LAW, s=S)
        assert table.g[:4].isna().all()
        assert table.note.str.len().all()
    with pytest.raises(InputError, match="through the bin"):
        classical(grouped, cut=2)
    with pytest.raises(InputError, match="one sample"):
        classical({"a": grouped})
