"""Untidy tables give the clean table's data, or a message that names the cause."""

import gzip
import lzma
import re

import pytest

import trackfit
from tests.io.samples import BLOBS, COUNTS, GAPS, INPUTS, TABLE, as_file, read
from trackfit import Histograms, InputError, Tracks

LONG = (
    "kind,length,count\n"
    "blob,1,5\n"
    "blob,2,1200\n"
    "blob,3,62\n"
    "blob,5,1\n"
    "gap,1,141\n"
    "gap,2,106\n"
    "gap,3,80\n"
)
ROWS = TABLE.partition("\n")[2]
GERMAN = "Länge [mm];Blobs;Gaps\n0,1;5;141\n0,2;1.200;106\n0,3;62;80\n0,5;1;\n"


@pytest.mark.parametrize(
    "path", sorted(p for p in INPUTS.glob("[a-z]*") if "refuse" not in p.name), ids=lambda p: p.name
)
def test_saved_forms_give_the_same_data(path):
    data = trackfit.read(path, "0.1mm")
    assert data == trackfit.read(INPUTS / "clean.csv")
    assert (data.blobs.total, data.gaps.total, data.blobs.to_dict()["42"], data.notes) == (
        533,
        533,
        1,
        (),
    )


def test_saved_forms_give_the_known_fit():
    fit = trackfit.fit(
        trackfit.read(INPUTS / "spreadsheet.csv", 0.1), law="gamma", fixed={"s": 0.2}
    )
    assert [fit.values[name] for name in ("g", "mean", "cv")] == pytest.approx(
        [3.0623, 0.29671, 0.4013], rel=3e-4
    )
    assert fit.loglik == pytest.approx(-2653.577, abs=1e-3)


def test_saved_forms_that_are_refused():
    with pytest.raises(InputError, match=r"line 5, column 2 \(blobs\): '1O2'"):
        trackfit.read(INPUTS / "refuse_typo.csv")
    with pytest.raises(InputError, match="frequencies"):
        trackfit.read(INPUTS / "refuse_normalized.csv")
    with pytest.raises(InputError, match="--columns length,blobs,gaps"):
        trackfit.read(INPUTS / "refuse_no_header.csv")
    named = trackfit.read(INPUTS / "refuse_no_header.csv", "0.1mm", columns="length,blobs,gaps")
    assert named == trackfit.read(INPUTS / "clean.csv")


SAME = {
    **{
        name: TABLE.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le")
    },
    **{
        f"separator {mark!r}": TABLE.replace(",", mark)
        for mark in (";", "\t", " ", "   ", ", ", " | ", "\u00a0")
    },
    **{
        f"line end {end!r}": TABLE.replace("\n", end)
        for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n,,\n")
    },
    "gzip": gzip.compress(TABLE.encode("utf-16")),
    "xz": lzma.compress(TABLE.encode()),
    "capitals": LONG.upper(),
    "quoted": re.sub(r"(\w+)", r'"\1"', TABLE),
    "titles": "sep=,\nBlob and gap lengths\nRun,12\nSample,pion\n\n" + TABLE,
    "title with a year": "Blob lengths\nMeasured in 1982\n" + TABLE,
    "comments": "# blob and gap lengths\n"
    + TABLE.replace("\n3,", "\n# length checked\n3,").replace("141", "141 # ok"),
    "commented header": "# blob length histogram\n# length blobs gaps\n" + ROWS,
    "markdown": "```\n| length | blobs | gaps |\n|:--|--:|--|\n"
    + re.sub("(.+)", r"|\1|", ROWS.replace(",", "|"))
    + "```",
    "lined up with tabs": "length\t\tblobs\tgaps\n" + ROWS.replace(",", "\t"),
    "R's row names": (
        '"length" "blobs" "gaps"\n"1" 1 5 141\n"2" 2 1200 106\n"3" 3 62 80\n"4" 4 0 0\n"5" 5 1 0\n'
    ),
    "other names": "n,Number of blobs,nGaps\n" + ROWS,
    "spaces in names": "run length  blob count  gap count\n" + ROWS.replace(",", " "),
    "decimal commas": GERMAN,
    "thousands commas": TABLE.replace("1200", '"1,200"'),
    "thousands spaces": TABLE.replace("1200", "1\u202f200"),
    "three places": re.sub("([0-9]+)", r"\1.000", TABLE),
    "full width": TABLE.replace("62", "６２"),
    "micrometres": (
        "# h = 0.1 mm\nlength_um,blobs,gaps\n100,5,141\n200,1200,106\n300,62,80\n500,1,-\n"
    ),
    "row of units": GERMAN.replace(" [mm]", "").replace("\n", "\nmm;-;-\n", 1),
    "units in cells": (
        "length blobs gaps\n0.1 mm 5 141\n0.2 mm 1200 106\n0.3 mm 62 80\n0.5 mm 1 0\n"
    ),
    "lengths twice": (
        "length,length [mm],blobs,gaps\n1,.1,5,141\n2,.2,1200,106\n3,.3,62,80\n5,.5,1,0\n"
    ),
    "total": TABLE + "Total,1268,327\n",
    "bare total": TABLE + ",1268,327\n",
    "total in the index": (
        ",length,blobs,gaps\n0,1,5,141\n1,2,1200,106\n2,3,62,80\n3,5,1,0\nTotal,11,1268,327\n"
    ),
    "subtotals": LONG.replace("gap,1,", "blob,total,1268\ngap,1,") + "Sum,,1595\n",
    "side by side": (
        "blob length,blob count,gap length,gap count\n1,5,1,141\n2,1200,2,106\n3,62,3,80\n5,1,,\n"
    ),
    "one above the other": (
        "length,blobs\n1,5\n2,1200\n3,62\n5,1\n\n# length gaps\n1 141\n2 106\n3 80\n"
    ),
    "limits on the counts": (
        "length,blobs,gaps,low,high\n1,5,141,3,8\n2,1200,106,1100,1300\n3,62,80,50,70\n5,1,0,0,3\n"
    ),
    "edges": "low,high,blobs,gaps\n0.5,1.5,5,141\n1.5,2.5,1200,106\n2.5,3.5,62,80\n4.5,5.5,1,0\n",
}


@pytest.mark.parametrize("name", SAME)
def test_untidy_tables(name):
    data = read(SAME[name], "0.1mm")
    assert (data, data.notes) == (COUNTS, ())


NOTED = {
    "stops short": TABLE.replace("5,1,0", "5,1"),
    "taken as 0": TABLE + "6,0,\n",
    "not used: column 'remark'": TABLE.replace("gaps", "gaps,remark").replace(
        "141", '141,"two\nlines"'
    ),
    "unnamed first column": TABLE.removeprefix("length"),
    "looks like a row": TABLE + "#9,1,1\n",
    "title above": (
        "Blobs\nlength,count\n1,5\n2,1200\n3,62\n5,1\nGaps\nlength,count\n1,141\n2,106\n3,80\n"
    ),
    "added up": "track,length,blobs,gaps\nA,1,2,1\nB,1,3,140\nB,2,1200,106\nB,3,62,80\nB,5,1,0\n",
    "lower edge and not": "from,to,blobs,gaps\n1,2,5,141\n2,3,1200,106\n3,4,62,80\n5,6,1,0\n",
}


@pytest.mark.parametrize("note", NOTED)
def test_assumptions_are_noted(note):
    data = read(NOTED[note], "0.1mm")
    assert data == COUNTS
    assert note in " ".join(data.notes)


def test_an_unlabelled_sum_of_every_column_is_not_a_long_run():
    data = read("length,blobs\n" + "".join(f"{n},2\n" for n in range(1, 13)) + "78,24\n")
    assert data.blobs.total == 24
    assert "their total" in data.notes[1]


REFUSED = [
    ("", "no data"),
    ("length,blobs,gaps\n", "no rows"),
    (TABLE.replace("62", "-1"), r"line 4, column 2 \(blobs\): '-1' is not a count"),
    (TABLE.replace("62", "0.5"), "line 4, column 2.*not a whole number"),
    (TABLE.replace("62", "NaN"), "line 4, column 2.*not a number"),
    (TABLE.replace("62", "10²"), "not a number"),
    (TABLE.replace("3,62", "#N/A,62"), "line 4, column 1.*not a run length"),
    (TABLE.replace("1,5,", "x,5,"), "line 2, column 1"),
    (TABLE.replace("3,62", ",62"), "line 4.*without a length"),
    (TABLE.replace("3,62", "03-Mar,62"), "not a run length"),
    (TABLE.replace("1200", "1,200"), "line 3 has 4 cells"),
    (TABLE.replace("1200", "1.200"), "line 3, column 2.*--decimal"),
    (TABLE.replace("1200", '"1200'), "line 3: a quotation"),
    (TABLE.replace(",", " ").replace("62 ", ""), "line 4 has 2 cells"),
    (TABLE + "Total,1270,327\n", "total.* 1270.* 1268"),
    (TABLE + "3,1,1\n", "line 6 repeats.*line 4.*sample"),
    (TABLE + "2-4,1,1\n", "overlaps"),
    (TABLE + "0,1,1\n", "line 6.*no length of 1 cell"),
    (TABLE + "100001,1,0\n", "line 6: a run of 100,001 cells"),
    ("4,3,2\n" + TABLE, "line 1:.*above the header"),
    ("length,blobs,blobs\n" + ROWS, "columns 2 and 3"),
    ("length,count\n1,5\n", "--blobs"),
    ("blobs,gaps\n5,141\n48,106\n", "no column named length"),
    (",blobs,gaps\n0,5,141\n1,48,106\n", "no column named length"),
    ("kind,length,Menge\nblob,1,5\nblob,2,9\nblob,3,4\n", "column 3 .*counts"),
    (LONG.replace("gap,2", "gpa,2"), "line 7, column 1.*blob or gap"),
    ("length,blobs\n0.1,5\n0.2,7\n", r"length\[mm\]"),
    ("length,blobs\n" + "".join(f"{25 * n},5\n" for n in range(1, 9)), "steps of 25 cells"),
    (GERMAN, "no cell length.*--h"),
    ("# h = 0.2 mm\n" + GERMAN, "line 3, column 1.*multiple of h = 0.2 mm"),
    ("# h = 1 px\n" + GERMAN, "does not convert"),
    ("sample,length,blobs\npion,1,5\nPion,2,5\n", "'Pion' is almost 'pion'"),
    ("sample,length,blobs\npion,1,5\n,2,5\n", "line 3, column 1.*fill it in"),
    ("track,kind,length\n1,blob,3\n1,blob,2\n", "line 3: two runs.*blob"),
    ("track,kind,length\n1,blob,3\n2,gap,2\n1,gap,2\n", "line 4: track '1' comes again"),
    ("track,kind,length\n1,blob,3+\n", "needs one length"),
    ("track,start,end\nA,1,2\n", "trackfit intervals"),
    (b"\x89PNG\r\n\x1a\n", "trackfit scan"),
    (b"\x80\x04\x95", "pickle"),
    (gzip.compress(TABLE.encode())[:-9], "cut short"),
    (TABLE.encode("utf-16")[:-1], "not valid utf-16.*as UTF-8"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refusals_name_the_place_and_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (TABLE.replace("1200", "1.200"), {"decimal": ","}),
        (ROWS, {"columns": ["length", "blobs", "gaps"]}),
        (re.sub("(.+)", r"7,\1", ROWS), {"columns": "_,length,blobs,gaps"}),
        (
            GERMAN.replace("Länge [mm];Blobs;Gaps", "L (mm);Blasen;Lücken"),
            {"columns": "length,blobs,gaps"},
        ),
        ("L,A,B\n" + ROWS, {"columns": "length=L,blobs=a,gaps=B"}),
        ("L,A,B\n" + ROWS, {"columns": {"length": "L", "blobs": "A", "gaps": "B"}}),
        (GERMAN.replace(" [mm]", ""), {"columns": "length[mm]"}),
        ("blobs,gaps\n5,141\n1200,106\n62,80\n0,0\n1,0\n", {"columns": "blobs,gaps"}),
    ],
)
def test_the_options_that_messages_name_work(content, options):
    assert read(content, "0.1mm", **options) == COUNTS


def test_open_and_wide_bins():
    expected = Histograms({"1-2": 7, "3-5": 4, "6+": 2}, {"1-2": 1, "3+": 9})
    for first, wide, last in [
        ("1-2", "3–5", "6+"),
        ("<=2", "3 to 5", ">=6"),
        ("<3", '"(2, 5]"', ">5"),
    ]:
        assert read(f"length,blobs,gaps\n{first},7,1\n{wide},4,\n{last},2,\n3+,,9\n") == expected
    physical = read("length [mm],blobs\n0.1-0.2,7\n0.3-0.5,4\n>0.5,2\n", 0.1)
    assert (physical.blobs, physical.unit) == (expected.blobs, "mm")
    assert read("min_length,max_length,blobs\n1,2,7\n3,5,4\n6,inf,2\n").blobs == expected.blobs


def test_a_row_a_run():
    expected = Histograms({3: 2, 1: 1}, {2: 2})
    assert read("kind,length\nblob,3\ngap,2\nblob,3\nGap,2\nbusy,1\n") == expected
    assert read("blob_length,gap_length\n3,2\n3,2\n1,\n") == expected


def test_runs_in_order():
    text = (
        "# h = 2 um\n"
        "track,kind,length [um]\n"
        "7,gap,4\n"
        "7,blob,6\n"
        "7,?,2\n"
        "7,blob,2\n"
        "8,blob,4\n"
        "8,gap,2\n"
    )
    assert read(text) == Tracks(["00111?1", "110"], 2, unit="um", names=["7", "8"])
    assert read(text.replace("7,?,2\n", ""), columns="_=track").blobs.to_dict() == {
        "1": 1,
        "2": 1,
        "3": 1,
    }


def test_samples():
    found = read("length,blobs,sample\n1,5,pi+\n1,7,pi-\n2,3,pi+\n")
    assert found == {"pi+": Histograms([5, 3]), "pi-": Histograms([7])}
    assert read("sample,length,blobs\nonly,1,5\n") == Histograms([5])
    tracks = read("sample,track,kind,length\na,1,gap,2\nb,1,blob,3\n")
    assert tracks == {"a": Tracks(["00"], names=["1"]), "b": Tracks(["111"], names=["1"])}


def test_a_guessed_code_page_is_noted_only_where_it_shows():
    content = "sample,length,blobs\nпион,1,5\nкаон,1,7\n".encode("cp1251")
    assert "--encoding" in next(iter(read(content, 1).values())).notes[0]
    assert list(read(content, encoding="cp1251")) == ["пион", "каон"]
    assert read(GERMAN.encode("cp1252"), 0.1).notes == ()


@pytest.mark.parametrize(
    ("blobs", "gaps"),
    [
        (
            "# h = 0.1 mm\nlength,count\n1,5\n2,1200\n3,62\n5,1\n",
            "Gap length [mm];N\n0,1;141\n0,2;106\n0,3;80\n",
        ),
        ("# h = 100 um\n1 5\n2 1200\n3 62\n5 1\n", "# h = 0.1 mm\n" + TABLE),
        ("length\n" + "".join(f"{n}\n" * k for n, k in BLOBS.items()), "# h = 0.1 mm\n" + LONG),
    ],
    ids=["units", "no header", "a row a run"],
)
def test_two_files(blobs, gaps):
    data = trackfit.read(blobs=as_file(blobs), gaps=as_file(gaps))
    assert (data.blobs, data.gaps) == (COUNTS.blobs, COUNTS.gaps)
    assert (data.h, data.unit) in [(0.1, "mm"), (100, "um")]


def test_faulty_pairs():
    assert trackfit.read(gaps=as_file(TABLE)) == Histograms(gaps=GAPS)
    with pytest.raises(InputError, match="swapped"):
        trackfit.read(blobs=as_file("length,gaps\n1,5\n"), gaps=as_file(TABLE))
    with pytest.raises(InputError, match="different steps"):
        trackfit.read(blobs=as_file("# h = 1\n" + TABLE), gaps=as_file("# h = 2\n" + TABLE))
    with pytest.raises(InputError, match=r"no header.*single column"):
        trackfit.read(blobs=as_file("5\n3\n2\n"))
    assert trackfit.read(blobs=as_file("5\n3\n5\n"), columns="length") == Histograms({5: 2, 3: 1})
    assert trackfit.read(blobs=as_file("5\n3\n5\n"), columns="count") == Histograms([5, 3, 5])
    with pytest.raises(InputError, match=r"only one.*sample 'pion'"):
        trackfit.read(blobs=as_file("sample,length,count\npion,1,5\n"), gaps=as_file(TABLE))
    with pytest.raises(InputError, match="not both"):
        trackfit.read(as_file(TABLE), gaps=as_file(TABLE))
