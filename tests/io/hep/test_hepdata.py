"""HEPData tables, as submitted and as downloaded."""

import json

import pytest
import yaml

from tests.io.hep.histograms import BINS, BOTH
from tests.io.samples import read
from trackfit import InputError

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
