import numpy as np
import pytest

import trackfit
from tests.examples import MODEL, S, expected_counts, tracks_of
from tests.inference.warning_text import warning_text
from trackfit import Histograms, TrackModel, laws


def averaged_cdf(law, edges):
    return 1 - (law.excess(edges - 0.5) - law.excess(edges + 0.5))


def test_expected_counts_give_the_true_distribution():
    found = trackfit.fit_nonparametric(expected_counts(MODEL, 1e8), s=0.2, bootstrap=10)
    table = found.table
    assert table["cdf"].to_numpy() == pytest.approx(
        averaged_cdf(MODEL.law, table["edge"].to_numpy()), abs=3e-4
    )
    assert (found.g.value, found.mean.value, found.unseen) == pytest.approx(
        (0.25, 4, 0.4), rel=1e-3
    )


def test_both_modes_of_a_mixture_show():
    law = laws.Mixture(laws.Gamma(2.4, 0.15), laws.Gamma(9.4, 0.08), 0.5)
    data = tracks_of(TrackModel(0.1, law, 1, 0.2), 8000, 1)
    found = trackfit.fit_nonparametric(data, s=0.2, bootstrap=40)
    table = found.table.set_index(found.table["size"].round(1))
    assert table["share"].loc[:6].idxmax() == 2.4
    assert table["share"].loc[6:].idxmax() == 9.4
    assert table["share"].loc[4.4:6.4].sum() < 0.03 < 0.15 < table["share"][9.4]
    single = trackfit.fit(data, fixed=S)
    for candidate, inside in ((law, True), (single.model.law, False)):
        truth = averaged_cdf(candidate, table["edge"].to_numpy()[:12])
        within = (table["lower"].to_numpy()[:12] - 0.005 < truth) & (
            truth < table["upper"].to_numpy()[:12] + 0.005
        )
        assert (within.mean() > 0.8) == inside
    assert found.loglik > trackfit.fit(data, "gamma+gamma", fixed=S).loglik - 1e-3
    assert "2sh = 0.4" in warning_text(found, "invisible-streamers")


def test_an_unknown_s_and_an_open_bin_are_said():
    found = trackfit.fit_nonparametric(
        Histograms({1: 30, 2: 25, 3: 15, "4+": 30}, [40, 30, 20, 10]), bootstrap=10
    )
    assert warning_text(found, "offset-assumed")
    assert "beyond 4 cells" in warning_text(found, "sizes-unresolved")
    assert np.all(np.diff(found.table["cdf"]) >= 0)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (Histograms([3, 2]), "both"),
        ({"a": Histograms([3], [2])}, "one sample"),
        (Histograms({9000: 1}, [2]), "limit"),
    ],
)
def test_unsuitable_data_are_refused(data, message):
    with pytest.raises(trackfit.InputError, match=message):
        trackfit.fit_nonparametric(data, s=0.2)
