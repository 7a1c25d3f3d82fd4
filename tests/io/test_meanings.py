"""Inputs that could lose their meaning."""

import io
import json

import numpy as np
import pytest

import trackfit


def scanned(tmp_path, name, text, **options):
    (tmp_path / name).write_text(text)
    return trackfit.scan_intervals(tmp_path / name, 10, s=0.5, window=(0, 600), **options)


def uhi(values):
    axis = {"type": "regular", "lower": 0.5, "upper": len(values) + 0.5, "bins": len(values)}
    axis |= {"underflow": True, "overflow": True, "circular": False}
    storage = {"type": "double", "values": [0, *values, 0]}
    return {"uhi_schema": 1, "axes": [axis], "storage": storage}


def as_file(document):
    return io.StringIO(json.dumps(document))


def test_saved_histograms_may_have_been_weighted():
    assert "keeps no variances" in trackfit.read(gaps=as_file(uhi([9, 4, 1]))).notes[0]
    confirmed = uhi([9, 4, 1])
    confirmed["storage"] |= {"type": "weighted", "variances": [0, 9, 4, 1, 0]}
    assert "variances" not in " ".join(trackfit.read(gaps=as_file(confirmed)).notes)


def test_saved_histograms_of_two_samples_stay_apart():
    counts = uhi([9, 4, 1])
    samples = trackfit.read(as_file({"pion_blobs": counts, "proton_gaps": counts}))
    assert {name: (s.blobs.total, s.gaps.total) for name, s in samples.items()} == {
        "pion": (14, 0),
        "proton": (0, 14),
    }
    for keys in (["pion_blobs", "pion_gaps"], ["nBlobs", "gap_lengths"]):
        one = trackfit.read(as_file(dict.fromkeys(keys, counts)))
        assert (one.blobs.total, one.gaps.total) == (14, 14)


@pytest.mark.parametrize(
    ("last_three", "dark"), [("y\t60\t40", 40), ("1\t60\t40", 40), ("2\t60,100\t0,300", 16)]
)
def test_twelve_columns_are_blocks_only_if_those_are_valid(tmp_path, last_three, dark):
    tracks = scanned(tmp_path, "a.bed", f"chr1\t100\t500\tx\t0\t+\t100\t500\t0\t{last_three}\n")
    assert tracks.cells.sum() == dark
    assert any("not the blocks" in note for note in tracks.notes) == (dark == 40)


def test_a_coverage_may_have_three_decimals(tmp_path):
    text = "chr1\t100\t200\t1.250\nchr1\t200\t300\t0.000\nchr1\t300\t400\t2.500\n"
    assert scanned(tmp_path, "a.bedgraph", text).cells.sum() == 20


@pytest.mark.parametrize("shift", [0.0, 0.05])
def test_bins_that_rounding_has_emptied_are_named(shift):
    cells = np.random.default_rng(1).geometric(0.2, 5000)
    edges = np.linspace(0, 6, 61) + shift
    counts, _ = np.histogram(np.round(cells * 0.1, 1), edges)
    table = {"low [mm]": edges[:-1], "high [mm]": edges[1:], "gaps": counts}
    notes = " ".join(trackfit.read(table, h="0.1mm").notes)
    assert ("the bins of 3, 7" in notes) == (shift == 0)


@pytest.mark.parametrize("unit", ["nr. of cells", "# of cells", "no. cells"])
def test_a_number_of_cells_may_be_abbreviated(unit):
    data = trackfit.read({f"length [{unit}]": [1, 2], "gaps": [5, 3]}, h="0.1mm")
    assert data.gaps.counts[:2].tolist() == [5, 3]


HEPDATA = {
    "independent_variables": [{"header": {"name": "length"}, "values": [{"value": 1}]}],
    "dependent_variables": [{"header": {"name": "Seen"}, "values": [{"value": 7}]}],
}


def test_a_variable_of_hepdata_can_be_named():
    assert trackfit.read(as_file(HEPDATA), columns="gaps=Seen").gaps.total == 7


def test_kinds_can_have_any_words():
    table = {"track": [1] * 3, "kind": ["Open", "closed", "open"], "length": [1, 2, 1]}
    tracks = trackfit.read(table, columns="gaps=open,blobs=closed")
    assert tracks.cells.tolist() == [[0, 1, 1, 0]]
