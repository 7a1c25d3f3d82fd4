"""Choosing the histograms of a ROOT file, and doing without the optional libraries."""

import sys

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
