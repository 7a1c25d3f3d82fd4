"""HEPData tables, as submitted and as downloaded."""

import json
import math

import pytest
import yaml

import trackfit
from tests.io.hep.histograms import BINS, BOTH
from tests.io.samples import REPORTED, read
from trackfit import Histograms, InputError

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


CUT_AT_5 = Histograms(
    {1: 40, 2: 90, 3: 60, 4: 30, 5: 12, "6+": None},
    {1: 100, 2: 64, 3: 36, 4: 25, 5: 9, "6+": None},
    h=0.1,
    unit="mm",
)
TWO_LINES = (REPORTED / "hep_two_line_description.csv").read_text()
PACKED = """#: name: Table 1
#: description: Lengths; blobs, gaps
#: data_file: data1.yaml
#: h [mm],,,0.1,,,0.1
#: KIND,,,blob,,,gap
'L','L LOW','L HIGH','N, all','stat +','stat -','N, all'
1.0,0.5,1.5,40,6.3,-6.3,100
2.0,1.5,2.5,90,9.5,-9.5,64
3.0,2.5,3.5,60,13%,-13%,36
4.0,3.5,4.5,30,5.5,-5.5,25
5.0,4.5,5.5,12,3.5,-3.5,9
"""


@pytest.mark.parametrize(
    "text",
    [
        TWO_LINES,
        TWO_LINES.replace("Counted by eye.", "\nBy eye, twice:\n12 films, 3 views"),
        TWO_LINES.replace(",", ";"),
        TWO_LINES.replace("h [mm]", r"$h$ [$\mathrm{mm}$]").replace("blobs", r"$N_{\rm blobs}$"),
        PACKED,
        PACKED.replace(",", ";"),
    ],
    ids=["two lines", "a paragraph", "semicolons", "LaTeX", "packed", "packed with semicolons"],
)
def test_forms_of_csv(text):
    assert read(text) == CUT_AT_5


def test_latex_in_yaml():
    x = [{"value": 100 * n} for n in range(1, 5)] + [{"value": r"$\geq 500$"}]
    table = submitted((r"$N_{\mathrm{blob}}$", "P"), (r"$N_\text{gap}$", "P"), x=x)
    table["independent_variables"][0]["header"] = {"name": r"$\ell$", "units": r"$\mu\mathrm{m}$"}
    assert read(json.dumps(table)) == BOTH


def test_missing_values_at_the_ends_were_not_recorded():
    y = [{"value": value} for value in ("-", 7, "-", 2, "-")]
    data = read(json.dumps(submitted(("Gaps", "P"), y=y)))
    assert data.gaps.with_unrecorded() == {"1": None, "2": 7, "4": 2, "5+": None}
    assert "bin 3 is empty" in data.notes[0]


ERRORS = {
    "symmetric": lambda size, count: {"label": "stat", "symerror": size},
    "asymmetric": lambda size, count: {
        "label": "Stat.",
        "asymerror": {"plus": size, "minus": -size},
    },
    "percent": lambda size, count: {"label": "stat", "symerror": f"{100 * size / count:.2f}%"},
    "no label": lambda size, count: {"symerror": size},
    "total": lambda size, count: {"label": "total", "symerror": size},
}


def with_errors(errors_of):
    y = [{"value": count, "errors": errors_of(count)} for count in (901, 400, 230, 100, 50)]
    return json.dumps(submitted(("Gaps", "P"), y=y))


@pytest.mark.parametrize("form", ERRORS)
def test_any_form_of_error_shows_scaled_values(form):
    def table(factor):
        systematic = {"label": "sys", "symerror": "30%"}
        return with_errors(lambda count: [systematic, ERRORS[form](factor * count**0.5, count)])

    assert read(table(1)).notes == ()
    for factor in (0.3, 10):
        with pytest.raises(InputError, match="scaled"):
            read(table(factor))


def test_a_total_error_may_hold_a_systematic_part():
    data = read(with_errors(lambda count: [{"symerror": math.hypot(count**0.5, 0.1 * count)}]))
    assert "systematic" in data.notes[0]


def test_names_and_units_show_scaled_values():
    with pytest.raises(InputError, match=r"632 .*square root of 4000.*scaled"):
        trackfit.read(REPORTED / "hep_scaled_asym.yaml")
    for name in ("Gaps [PB]", "Gaps [1/MM]", r"Gaps [$10^{3}$]", "dN/dL of gaps", "Gaps [%]"):
        with pytest.raises(InputError, match="scaled"):
            read(json.dumps(submitted((name, "P"))))
    for name in ("Gaps [EVENTS]", "Gaps [Entries / 0.1 mm]", "Gaps [counts per bin]"):
        assert read(json.dumps(submitted((name, "P")))).gaps == BOTH.gaps
