"""`measure` gives what is published: ratios, the sizes and s, each with both its errors."""

import json
import math
from dataclasses import replace
from functools import cache

import pytest

import trackfit
from trackfit import InputError, TrackModel, laws
from trackfit.report import gallery
from trackfit.report.views import main_figure

IDEAL = TrackModel(0.15, laws.Gamma(6.0, 0.3), 1, 0.5)
TIGHT_CHAINS = replace(IDEAL, extra=0.5, spread=2.0)
QUICK = {"laws": ["gamma"], "fixed": {"s": 0.5}, "toys": 19}
RISES = {"mip": 1.0, "fast": 1.5, "slow": 2.0}


def samples(model, names=("mip", "fast"), **optics):
    return {
        name: replace(model, g=RISES[name] * model.g).simulate(16, 500, seed=seed, **optics)
        for seed, name in enumerate(names, 1)
    }


@cache
def three():
    return trackfit.measure(samples(IDEAL, RISES), **QUICK)


def test_the_systematic_errors_of_the_densities_cancel_in_their_ratio():
    found = three()
    rise = found.ratio("fast", "mip")
    assert rise.value == pytest.approx(found.g["fast"] / found.g["mip"])
    assert rise.statistical == pytest.approx(found.best.ratio("fast", "mip").error)
    assert rise.total == pytest.approx(math.hypot(rise.statistical, rise.systematic))
    assert abs(rise.value - 1.5) < 2 * rise.total < 3 * rise.statistical
    propagated = math.hypot(*(found.systematic[name] / found.g[name] for name in ("fast", "mip")))
    assert 0 < rise.systematic < rise.value * propagated / 3


def test_the_error_of_a_ratio_covers_its_value_under_each_allowed_model():
    found = three()
    allowed = found.table.query("status == 'allowed'")
    rise = found.ratio("slow", "fast")
    shifts = (allowed["g[slow]"] / allowed["g[fast]"] / rise.value).map(math.log).abs()
    assert 0 < shifts.max() <= rise.systematic / rise.value + 1e-12


def test_clusters_that_may_differ_between_the_samples_do_not_cancel():
    options = QUICK | {"scanner": "ideal", "close": 0}
    shared = trackfit.measure(samples(IDEAL), **options).ratio("fast", "mip")
    apart = trackfit.measure(samples(IDEAL), separate=["extra"], **options).ratio("fast", "mip")
    assert apart.systematic > apart.statistical > 2 * shared.systematic


def test_any_two_samples_have_a_ratio():
    found = three()
    ratios = {name: found.ratio(name, "mip").value for name in RISES}
    assert ratios == pytest.approx({name: g / found.g["mip"] for name, g in found.g.items()})
    up, down = found.ratio("slow", "fast"), found.ratio("fast", "slow")
    assert down.systematic / down.value == pytest.approx(up.systematic / up.value)
    with pytest.raises(InputError, match="no sample 'pion'"):
        found.ratio("pion", "mip")


def test_the_quantities_are_the_densities_then_their_ratios_then_the_sizes():
    found = three()
    table = found.quantities
    ratios = ["g[fast]/g[mip]", "g[slow]/g[mip]"]
    assert table.index.tolist() == [*found.summary().index, *ratios, "mean", "cv", "s"]
    assert table.columns.tolist() == found.summary().columns.tolist()
    assert tuple(table.loc["g[slow]/g[mip]"])[:4] == found.ratio("slow", "mip")
    assert tuple(table.loc["s"])[:4] == (0.5, 0, 0, 0)
    assert table.loc["mean", "statistical"] == found.best.errors["mean"]


def test_the_error_of_the_sizes_allows_for_clusters_that_go_unseen():
    found = trackfit.measure(TIGHT_CHAINS.simulate(16, 500, seed=1), **QUICK)
    assert found.best.arrivals == "poisson"
    mean = found.quantities.loc["mean"]
    assert 3 * mean.statistical < mean.value - 6 < 2 * mean.total


def test_s_gets_a_systematic_error_from_the_other_laws():
    tracks = replace(IDEAL, law=laws.Gamma(2.0, 0.3), s=0.25).simulate(60, 500, seed=1)
    options = {"toys": 19, "arrivals": "poisson", "scanner": "ideal", "close": 0}
    alone = trackfit.measure(tracks, ["gamma"], **options).quantities.loc["s"]
    both = trackfit.measure(tracks, ["gamma", "lognormal"], **options).quantities.loc["s"]
    assert both.total > alone.total > 0


def test_every_output_leads_with_the_results(tmp_path, monkeypatch):
    found = three()
    line = f"g[fast]/g[mip] = {found.ratio('fast', 'mip')}"
    text = str(found)
    assert text.index(line) < text.index("mean = ") < text.index("simplest") < text.index("BIC")
    assert "higher BIC" in text
    results, models = found.to_latex().split(r"\end{tabular}")[:2]
    assert "\nmean & " in results
    assert "\ngamma & " in models
    assert line in main_figure(found, tmp_path / "found.png").subfigs[0].get_suptitle()
    monkeypatch.setattr(gallery, "of_law", lambda fit: [])  # a fit's own plots, which are slow
    trackfit.write_report(found, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.index("Ratio g[fast]/g[mip]") < page.index("The models that were tried")


def test_a_saved_measurement_keeps_its_ratios_and_one_without_them_says_so(tmp_path):
    found = three()
    found.save(tmp_path / "found.json")
    again = trackfit.load(tmp_path / "found.json")
    assert again.quantities.equals(found.quantities)
    assert again.ratio("slow", "fast") == pytest.approx(found.ratio("slow", "fast"), rel=1e-3)

    record = json.loads((tmp_path / "found.json").read_text())
    for key in ("others", "ratio_errors", "exclusions", "quantities", "excluded"):
        del record[key]
    (tmp_path / "older.json").write_text(json.dumps(record))
    older = trackfit.load(tmp_path / "older.json")
    assert older.quantities.equals(found.summary())
    with pytest.raises(InputError, match="measure again"):
        older.ratio("fast", "mip")


def test_a_result_that_is_not_acceptable_has_no_ratio_and_allows_no_model():
    found = replace(three(), acceptable=False, verdict="No model fits.")
    assert (found.table.status == "not acceptable").sum() > 1
    assert "allowed" not in (str(found) + found.to_latex() + " ".join(found.table.status)).lower()
    with pytest.raises(InputError, match="not acceptable"):
        found.ratio("fast", "mip")


def test_pixel_hits_have_ratios_and_exclusions_too():
    hits = {
        name: trackfit.simulate_hits(g, 150, pitch="0.0055cm", diffusion=2, seed=seed)
        for seed, (name, g) in enumerate({"kaon": 20, "pion": 30}.items())
    }
    first = hits["pion"].names[0]
    found = trackfit.measure(hits, exclude={"pion": [first]})
    rise = found.ratio("pion", "kaon")
    assert abs(rise.value - 1.5) < 2 * rise.total < 0.3
    assert found.quantities.loc["g[pion]/g[kaon]", "total"] == rise.total
    assert found.excluded["pion"][0] == first
    assert len(found.best.data["pion"]) == len(hits["pion"]) - 1
    assert found.command.endswith(f"--exclude '{first}[pion]'")
