"""UHI histograms, ROOT files and HEPData tables."""

import json
import sys

import hist
import pytest
import uproot
import yaml

import trackfit
from tests.io.samples import read
from trackfit import Histograms, InputError

RUNS = [1, 1, 2, 3, 3, 3, 4, 9, 50]
AXIS = hist.axis.Regular(4, 0.5, 4.5)
BINS = {1: 2, 2: 1, 3: 3, 4: 1, "5+": 2}
BOTH = Histograms(BINS, BINS, h=0.1, unit="mm")


def filled(axis=AXIS, values=RUNS, storage="double", **options):
    return hist.Hist(axis, storage=getattr(hist.storage, storage.title())()).fill(values, **options)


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
        (filled(values=[0, 1]), "bin 0: 1 runs in a bin that holds no length"),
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


def test_root_files(tmp_path):
    def root(**histograms):
        with uproot.recreate(tmp_path / "runs.root") as file:
            file.update(histograms)
        return tmp_path / "runs.root"

    assert trackfit.read(root(hBlobs=filled(), hGaps=filled(), momentum=filled()), "0.1mm") == BOTH
    path = root(
        **{
            f"{sample}/{kind}": filled()
            for sample in ("pion", "kaon")
            for kind in ("blobs", "gaps")
        }
    )
    assert trackfit.read(path, "0.1mm") == {"pion": BOTH, "kaon": BOTH}
    with uproot.open(path) as file:
        assert trackfit.read(blobs=file["pion/blobs"], gaps=f"{path}:kaon/gaps", h="0.1mm") == BOTH
    with pytest.raises(InputError, match="swapped"):
        trackfit.read(blobs=f"{path}:kaon/gaps")
    path = root(a=filled(), b=filled(storage="weight", weight=2))
    for source, message in [
        (path, "'a', 'b'"),
        (f"{path}:c", "no TH1 named 'c'"),
        (f"{path}:b", "weighted"),
    ]:
        with pytest.raises(InputError, match=message):
            trackfit.read(blobs=source)
    with pytest.raises(InputError, match="not a readable ROOT file"):
        read(path.read_bytes()[:300])


@pytest.mark.parametrize(
    ("module", "content"), [("uproot", b"root\0\0"), ("yaml", "dependent_variables: []")]
)
def test_a_missing_extra_gives_its_install_command(module, content, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install .*\[hep\]"):
        read(content)


X = [{"low": n - 0.5, "high": n + 0.5} for n in range(1, 5)] + [{"value": ">=5"}]
Y = [{"value": count} for count in BINS.values()]


def submitted(*variables, x=X, y=Y):
    step = {"name": "h", "units": "MM", "value": 0.1}
    return {
        "independent_variables": [{"header": {"name": "Run length"}, "values": x}],
        "dependent_variables": [
            {
                "header": {"name": name},
                "qualifiers": [step, {"name": "BEAM", "value": beam}],
                "values": y,
            }
            for name, beam in variables
        ],
    }


def test_hepdata_as_submitted():
    table = submitted(("Blobs", "PI+"), ("N(gaps)", "PI+"))
    assert read(yaml.dump(table)) == read(json.dumps(table)) == BOTH
    table = submitted(*((kind, beam) for beam in ("PI+", "P") for kind in ("Blobs", "Gaps")))
    assert read(yaml.dump(table)) == {"PI+": BOTH, "P": BOTH}


def test_hepdata_as_downloaded():
    qualifiers = {
        "KIND": [{"value": "blob"}, {"value": "gap"}],
        "h [mm]": [{"value": "0.1", "colspan": 2}],
    }
    headers = [{"name": "Length", "colspan": 1}, {"name": "Runs", "colspan": 2}]
    values = [{"x": [x], "y": [y, y]} for x, y in zip(X, Y, strict=True)]
    assert (
        read(json.dumps({"headers": headers, "qualifiers": qualifiers, "values": values})) == BOTH
    )
    rows = (
        "".join(f"{n},{n - 0.5},{n + 0.5},{BINS[n]},1,-1\n" for n in range(1, 5))
        + "5,4.5,inf,2,1,-1\n"
    )
    block = "#: h [mm],,,0.1\n#: KIND,,,{}\nL,L LOW,L HIGH,Runs,stat +,stat -\n" + rows + "\n"
    assert (
        read(
            "#: name: Table 1\n#: description: blobs, gaps\n"
            + block.format("blob")
            + block.format("gap")
        )
        == BOTH
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (submitted(("Blobs", "P"), y=[{"value": 0.25}] * 5), "weights"),
        (
            submitted(
                ("Blobs", "P"),
                y=[{"value": 400, "errors": [{"label": "stat", "symerror": 63}]}] * 5,
            ),
            "weighted",
        ),
        (submitted(("Blobs", "P"), y=Y[:2]), "more or fewer values"),
        (submitted(("Events", "P")), "--blobs"),
        ({"format": 1}, "trackfit.load"),
    ],
)
def test_refused_hepdata(table, message):
    with pytest.raises(InputError, match=message):
        read(json.dumps(table))
