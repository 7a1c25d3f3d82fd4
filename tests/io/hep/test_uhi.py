"""Histogram objects: their axes, their flow bins, and those that do not hold counts."""

import json

import hist
import pytest
import uhi.io.json
import uproot

import trackfit
from tests.io.hep.histograms import BINS, BOTH, RUNS, filled
from tests.io.samples import REPORTED, as_file, read
from trackfit import Histograms, InputError


@pytest.mark.parametrize(
    "histogram",
    [
        filled(),
        filled(storage="weight"),
        filled(hist.axis.Regular(5, 0, 5)),
        filled(hist.axis.Integer(1, 5, underflow=False)),
        filled(hist.axis.Regular(4, 0.05, 0.45, label="Length [mm]"), [n / 10 for n in RUNS]),
        filled(hist.axis.Regular(4, 50, 450, label="l (#mum)"), [n * 100 for n in RUNS]),
    ],
    ids=["half cells", "unit weights", "whole cells", "integer", "mm", "um"],
)
def test_overflow_is_the_open_bin(histogram, tmp_path):
    with uproot.recreate(tmp_path / "runs.root") as file:
        file["runs"] = histogram if histogram.axes[0].traits.underflow else filled()
    for blobs in (histogram, f"{tmp_path}/runs.root:runs", tmp_path / "runs.root"):
        data = trackfit.read(blobs=blobs, h="0.1mm")
        assert (data.blobs, data.notes) == (BOTH.blobs, ())


def test_other_axes():
    wide = filled(hist.axis.Variable([2.5, 3.5, 9.5]))
    assert trackfit.read(gaps=wide).gaps.to_dict() == {"1-2": 3, "3": 3, "4-9": 2, "10+": 1}
    growing = filled(hist.axis.IntCategory([], growth=True), [9, 1, 1])
    assert trackfit.read(gaps=growing).gaps.to_dict() == {"1": 2, "9": 1}
    assert (
        "no overflow bin"
        in trackfit.read(gaps=filled(hist.axis.Integer(1, 5, flow=False))).notes[0]
    )
    assert trackfit.read(filled(hist.axis.Integer(1, 5, label="gap length"))) == Histograms(
        gaps=BINS
    )


@pytest.mark.parametrize(
    ("histogram", "message"),
    [
        (filled(weight=2), "weighted"),
        (filled(storage="weight", weight=2), "weighted"),
        (filled() / 9, "weighted"),
        (filled(storage="mean", sample=RUNS), "profile"),
        (filled(values=[0, 1]), "bin 0: 1 run.*no length"),
        (filled(hist.axis.Regular(4, 0.05, 0.45), [0.1]), r"length\[mm\]"),
        (filled(hist.axis.Regular(4, 12.5, 112.5), [25, 50, 75]), "steps of 25"),
        (filled(hist.axis.IntCategory([1, 2])), "outside its categories"),
        (hist.Hist(hist.axis.Integer(1, 3), hist.axis.Integer(1, 3)), "2 axes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_histograms(histogram, message):
    with pytest.raises(InputError, match=message):
        trackfit.read(blobs=histogram, h=25)


def test_counts_that_the_variances_cannot_confirm_are_noted():
    data = trackfit.read(gaps=filled(values=RUNS[:4]) + filled(values=RUNS[4:]), h="0.1mm")
    assert data.gaps == BOTH.gaps
    assert "nothing confirms" in data.notes[0]
    with pytest.raises(InputError, match="variances differ"):
        trackfit.read(gaps=filled(storage="weight", weight=[1, 2] * 4 + [1]))


def test_a_circular_axis_is_refused():
    with pytest.raises(InputError, match="circular"):
        trackfit.read(gaps=filled(hist.axis.Integer(1, 5, circular=True)))


def as_json(document):
    return json.dumps(document, default=uhi.io.json.default)


def test_json():
    data = trackfit.read(blobs=REPORTED / "uhi.json", h=1)
    assert data == Histograms([40, 90, 60, 30, 12], h=1)
    assert ["keeps no variances" in note for note in data.notes] == [True]
    assert trackfit.read(blobs=as_file(f"```json\n{as_json(filled())}\n```")).blobs == BOTH.blobs
    integers = hist.axis.Integer(1, 5)
    edges = hist.axis.Variable([0.05, 0.15, 0.25, 0.35, 0.45], label="l [mm]")
    forms = [filled(storage="weight"), filled(integers), filled(edges, [n / 10 for n in RUNS])]
    for histogram in [*forms, uhi.io.to_sparse(filled()._to_uhi_())]:
        assert read(as_json({"blobs": histogram, "gaps": filled()}), "0.1mm") == BOTH
    categories = filled(hist.axis.IntCategory([], growth=True, label="gap length"), [9, 1, 1])
    assert read(as_json(categories)).gaps.to_dict() == {"1": 2, "9": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (as_json(filled(storage="weight", weight=2)), "weighted"),
        (as_json(filled(storage="mean", sample=RUNS)), "profile"),
        (as_json(filled()).replace('"bins": 4', '"bins": 5'), "not a readable UHI"),
    ],
    ids=["weighted", "profile", "damaged"],
)
def test_refused_json(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
