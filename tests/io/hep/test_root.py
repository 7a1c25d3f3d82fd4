"""Choosing the histograms of a ROOT file, and doing without the optional libraries."""

import sys

import numpy as np
import pytest
import uproot

import trackfit
from tests.io.hep.histograms import BOTH, filled
from tests.io.samples import read
from trackfit import InputError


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


def exported(values, quantity):
    """A TH1 as HEPData writes it: each bin is filled once, with its value as the weight."""
    contents = np.array([0, *values, 0], float)
    x = uproot.writing.identify.to_TAxis("xaxis", "length", 4, 2.5, 6.5)
    y = uproot.writing.identify.to_TAxis("yaxis", quantity, 1, 0, 1)
    return uproot.writing.identify.to_TH1x(None, "", contents, 4, 0, 0, 0, 0, contents**2, x, y)


def test_a_histogram_filled_with_counts_as_weights(tmp_path):
    counts = np.array([101, 64, 36, 25])
    with uproot.recreate(tmp_path / "table.root") as file:
        for name, factor in (("Hist1D_y1", 1), ("Hist1D_y2", 5)):
            file[name] = exported(counts, "gaps")
            file[f"{name}_e1"] = exported(factor * np.sqrt(counts), "stat")
        file["Hist1D_y3"] = exported(100 * counts, "gaps")
        file["Hist1D_y4"] = exported(counts, "gaps [1/mm]")
    data = trackfit.read(f"{tmp_path}/table.root:Hist1D_y1", h=1)
    assert data.gaps.with_unrecorded() == {"1-2": None, **data.gaps.to_dict(), "7+": None}
    assert data.gaps.to_dict() == {"3": 101, "4": 64, "5": 36, "6": 25}
    assert "nothing confirms" in data.notes[0]
    for number in (2, 3, 4):
        with pytest.raises(InputError, match="scaled"):
            trackfit.read(f"{tmp_path}/table.root:Hist1D_y{number}")


def test_a_file_without_histograms_says_what_it_holds(tmp_path):
    with uproot.recreate(tmp_path / "tree.root") as file:
        file.mktree("runs", {"length": "int32"})
    with pytest.raises(InputError, match="TTree or RNTuple 'runs'"):
        trackfit.read(tmp_path / "tree.root")
    with uproot.recreate(tmp_path / "map.root") as file:
        file["map"] = np.histogram2d([1], [1])
    with pytest.raises(InputError, match=r"TH2D.*no TH1"):
        trackfit.read(tmp_path / "map.root")
