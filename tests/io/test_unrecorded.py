"""Lengths outside the bins of a histogram were not recorded, and are not fitted."""

import json
import math

import hist
import pytest

import trackfit
from tests.io.samples import REPORTED, read
from trackfit import Histograms, InputError
from trackfit.diagnostics.measure.selection import Choices
from trackfit.report.provenance import data_facts

FROM_3 = trackfit.read(REPORTED / "hep_from_3.yaml")
WHOLE = trackfit.read(REPORTED / "field.csv", "0.1mm")  # the same runs, with the shortest too
RANGES = {"blob_range": (3, 71), "gap_range": (3, None)}
FIXED = {"s": 0.2}


def test_the_fit_keeps_to_the_recorded_lengths(tmp_path):
    fit = trackfit.fit(FROM_3, "gamma", fixed=FIXED)
    assert fit.values == pytest.approx(trackfit.fit(WHOLE, "gamma", fixed=FIXED, **RANGES).values)
    assert fit.values["g"] == pytest.approx(2.56, abs=fit.errors["g"])
    notes = [warning for warning in fit.warnings if warning.code == "data-note"]
    assert any("blobs of 3 to 71 cells" in note and note in str(fit) for note in notes)

    fit.save(tmp_path / "fit.json")
    loaded = trackfit.load(tmp_path / "fit.json").data
    assert (loaded, loaded.notes) == (FROM_3, FROM_3.notes)
    assert json.loads((tmp_path / "fit.json").read_text())["format"] == 2


def test_the_likelihood_is_that_of_a_truncated_geometric_law():
    data = Histograms(gaps={"1-2": None, 3: 4, 4: 1, "6+": None})
    options = {"fixed": {"mean": 3, "s": 0}}
    stay = math.exp(-0.3)
    expected = 5 * math.log(1 + stay + stay**2) - math.log(stay)  # a call gives -log L
    assert trackfit.Likelihood(data, "fixed", **options)(0.3) == pytest.approx(expected)
    narrower = trackfit.Likelihood(data, "fixed", gap_range=(1, 4), **options)
    assert narrower(0.3) == pytest.approx(5 * math.log(1 + stay) - math.log(stay))
    with pytest.raises(InputError, match="no readable runs"):
        trackfit.Likelihood(data, "fixed", gap_range=(1, 2), **options)


def test_each_sample_has_its_own_range():
    options = {"fixed": {"mean": 0.4, "cv": 0.4, "s": 0.2}}
    joint = trackfit.Likelihood({"a": FROM_3, "b": WHOLE}, "gamma", shared=["g"], **options)
    apart = [trackfit.Likelihood(data, "gamma", **options)(2.5) for data in (FROM_3, WHOLE)]
    assert joint(2.5) == pytest.approx(sum(apart))


def test_measure_checks_by_giving_up_gaps_that_were_recorded():
    cuts = Choices(FROM_3, {}, {}).cuts()
    assert cuts == Choices(WHOLE, {}, RANGES).cuts()
    assert cuts[0].shortest_gap == 3


def test_estimators_that_need_every_length_say_so():
    table = trackfit.classical(FROM_3)
    assert table.g.isna().all()
    assert "every length" in table.note["Fowler-Perkins"]
    with pytest.raises(InputError, match="not recorded"):
        trackfit.fit_nonparametric(FROM_3, s=0.2)


@pytest.mark.parametrize(
    ("axis", "recorded"),
    [
        (hist.axis.Regular(4, 2.5, 6.5, underflow=False), (3, None)),
        (hist.axis.Regular(4, 2.5, 6.5, flow=False), (3, 6)),
        (hist.axis.Integer(1, 7, flow=False), (1, 6)),
        (hist.axis.Integer(1, 100, flow=False), (1, None)),
        (hist.axis.Regular(4, 2.5, 6.5), (1, None)),
        (hist.axis.Integer(3, 5, growth=True), (1, None)),
    ],
)
def test_an_axis_without_flow_bins(axis, recorded):
    histogram = hist.Hist(axis).fill([1, 2, 3, 3, 4, 6, 9])
    assert trackfit.read(blobs=histogram).blobs.recorded == recorded


def test_tables_and_python_can_say_it(tmp_path):
    data = Histograms(gaps={"1-2": None, 3: 40, 4: 31, "5+": None}, h=1)
    assert read("length,gaps\n1,?\n2,?\n3,40\n4,31\n>4,?\n", 1) == data
    assert read("low,high,gaps\n2.5,3.5,40\n3.5,4.5,31\n", 1).gaps.recorded == (3, None)
    as_zeros = Histograms(gaps={3: 40, 4: 31}, h=1)
    assert data != as_zeros
    assert data_facts({None: data}) != data_facts({None: as_zeros})
    for written in (data, FROM_3, Histograms({1: None, 2: 5, 4: 1}, {1: 7, 2: 3, 3: 1})):
        trackfit.write(written, tmp_path / "counts.csv")
        assert trackfit.read(tmp_path / "counts.csv") == written
    with pytest.raises(InputError, match="length 2 has no count"):
        read("length,gaps\n1,5\n2,?\n3,1\n")


def test_an_empty_cell_before_a_large_count_is_noted():
    table = "length,blobs\n1,18\n2,\n3,{}\n"
    assert "line 3, column 2 (blobs) is empty" in read(table.format(481), 1).notes[0]
    assert read(table.format(4), 1).notes == ()


def test_a_table_without_its_shortest_gaps_is_noted():
    table = "length,gaps\n3,40\n4,31\n5,22\n"
    assert "write ?" in read(table, 1).notes[0]
    assert read("# close = 2\n" + table, 1).notes == ()
    assert read(table.replace("gaps", "blobs"), 1).notes == ()
