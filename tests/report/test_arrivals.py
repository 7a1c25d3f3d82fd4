"""What a report says and draws of clustered and mixed arrivals."""

import trackfit
from trackfit import TrackModel, laws
from trackfit.report import fits, gallery


def fitted(arrivals, held, **effects):
    model = TrackModel(0.15, laws.Gamma(6, 0.3), h=1, s=0.5, **effects)
    fixed = {"cv": 0.3, "s": 0.5} | {name: effects[name] for name in held}
    return trackfit.fit(model.simulate(100, 1000, seed=1), fixed=fixed, arrivals=arrivals)


def captions(fit):
    return " ".join(plot.caption for plot in gallery.of_law(fit))


def test_clusters_are_named_and_only_their_quick_plots_are_drawn():
    fit = fitted("clustered", ["spread"], extra=0.5, spread=6)
    answer = fits.fit_answer(fit)
    assert "Density of all streamers, total_g" in dict(answer.figures)
    assert "g counts the primaries" in " ".join(answer.reasons)
    text = captions(fit)
    assert "regions of g and extra" in text
    assert text.count("The profile of") == text.count("The joint regions") == 1


def test_a_mixed_beam_gets_the_contours_of_g():
    text = captions(fitted("mixed", [], g_cv=0.3))
    assert "regions of g and g_cv" in text
    assert "regions of g and mean" in text
