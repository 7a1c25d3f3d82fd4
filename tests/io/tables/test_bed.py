"""BED and bedGraph files, and the further columns of any table of intervals."""

import pandas as pd
import pytest

import trackfit
from tests.io.samples import REPORTED, as_file, read
from trackfit import InputError

TWO_ROWS = "chr1\t100\t300{}\nchr1\t600\t900{}\n"
BOTH_ROWS = "0110001110"


def scan(source, h=100, window=(0, 1000), **options):
    source = as_file(source) if isinstance(source, str) else source
    tracks = trackfit.scan_intervals(source, h, s=0.5, window=window, **options)
    return " ".join(tracks.lines()), " ".join(tracks.notes)


def test_positions_under_a_header_are_base_pairs(tmp_path):
    text = (REPORTED / "header.bed").read_text()
    plain_names = text.replace("chromStart", "start").replace("chromEnd", "end")
    (tmp_path / "plain.bed").write_text(plain_names)
    for source in (REPORTED / "header.bed", text, tmp_path / "plain.bed"):
        assert scan(source, "1kb", (0, 16_000)) == ("0110001000001110", "")
    frame = pd.read_csv(as_file(plain_names.lstrip("#")), sep="\t")
    cells, notes = scan(frame, "1kb", (0, 16_000))
    assert cells == "0110001000001110"
    assert "base pairs" in notes


def test_points_in_base_pairs_are_not_taken_for_decimals():
    text = (REPORTED / "header.bed").read_text().replace("000", ".000")
    with pytest.raises(InputError, match="group thousands"):
        scan(text, "1kb", (0, 16_000))
    assert scan(text, "1kb", (0, 16_000), decimal=",")[0] == "0110001000001110"


def test_positions_made_of_0_and_1_are_not_scans():
    text = (REPORTED / "round.bed").read_text()
    for source in (REPORTED / "round.bed", text, text.replace("chr1", "scaffold")):
        assert scan(source, 500, (10_000_000, 10_011_000))[0] == "11" + "0" * 18 + "10"
    with pytest.raises(InputError, match="measured intervals"):
        read(text)
    assert list(read("chr1\t001\t011\t0\n").lines()) == ["0010110"]


def test_several_track_lines():
    text = (
        'browser position chr1:1-1000\nbrowser hide all\ntrack name=a description="start 1 end"\n'
        "chr1\t100\t300\ntrack name=b visibility=2 color=0,128,0\nchr1\t600\t900\n"
    )
    cells, notes = scan(text)
    assert cells == BOTH_ROWS
    assert "2 'track' lines" in notes
    with pytest.raises(InputError, match="both BED and bedGraph"):
        scan(text.replace("name=b", "type=bedGraph"))


def test_zeros_of_a_bedgraph_are_blank(tmp_path):
    title, _, rows = (REPORTED / "zeros.bedgraph").read_text().partition("\n")
    (tmp_path / "depth.bg").write_text(rows)
    for source in (REPORTED / "zeros.bedgraph", tmp_path / "depth.bg", rows):
        assert scan(source)[0] == "0001100001"
    assert scan(rows, window="span")[0] == "0001100001"
    # Two values meet at the centre of a cell, and one chromosome has no coverage.
    assert scan(f"{title}\nchr1 0 150 1\nchr1 150 300 2.5\nchr2 0 900 0\n")[0] == (
        "1110000000 0000000000"
    )
    assert scan(f"{title}\nchr1 0 900 0\n")[0] == "0000000000"
    with pytest.raises(InputError, match=r"line 2.*not a coverage"):
        scan(f"{title}\nchr1 0 900 -0.3\n")


def test_only_the_blocks_of_a_row_are_covered():
    row = "chr1\t100\t900\tgene\t0\t+\t100\t900\t255,0,0\t2\t200,300,\t0,500,\n"
    cells, notes = scan(row)
    assert cells == BOTH_ROWS
    assert "2 blocks" in notes
    headed = (
        "chrom\tchromStart\tchromEnd\tblockSizes\tblockStarts\nchr1\t100\t900\t200,300\t0,500\n"
    )
    assert scan(headed)[0] == BOTH_ROWS
    with pytest.raises(InputError, match="do not fit"):
        scan(row.replace("0,500", "0,700"))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (TWO_ROWS.format("\ta\t0\t+", "\tb\t0\t-"), "both strands"),
        (TWO_ROWS.format("\ta\t0", "\tb\t60"), "'score' is 0"),
        (TWO_ROWS.format("\t0", "\t1"), "type=bedGraph"),
        (TWO_ROWS.format("\tchr2\t5\t9", "\tchr2\t7\t20"), "not plain BED"),
        ("start,end,count\n100,300,0\n600,900,4\n", "'count' is 0"),
        ("Gaps\nstart,end\n100,300\n600,900\n", "titled as gaps"),
    ],
)
def test_columns_that_are_not_followed_are_noted(text, note):
    cells, notes = scan(text)
    assert cells == BOTH_ROWS
    assert note in notes


def test_plain_bed_gets_no_note(tmp_path):
    (tmp_path / "reads.bed").write_text(TWO_ROWS.format("\ta\t0\t+", "\tb\t0\t+"))
    assert scan(tmp_path / "reads.bed") == (BOTH_ROWS, "")


def test_gaps_are_not_scanned_as_dark():
    text = "kind,start,end\ngap,100,300\ngap,600,900\n"
    with pytest.raises(InputError, match=r"gaps.*scanned as dark"):
        scan(text)
    assert scan(text, columns="_=kind")[0] == BOTH_ROWS
