"""pandas frames and Series."""

import io

import pandas as pd
import pytest

import trackfit
from tests.io.samples import BLOBS, COUNTS, GAPS, TABLE
from trackfit import Histograms, InputError, Tracks

FRAME = pd.read_csv(io.StringIO(TABLE))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("length"),
        FRAME.astype("Int64").replace(0, pd.NA),
        FRAME.melt("length", var_name="kind", value_name="count").set_index(["kind", "length"]),
        pd.DataFrame({"blobs": BLOBS, "gaps": GAPS}),
        FRAME.assign(length=(FRAME.length * 0.1).astype("float32")).rename(
            columns={"length": "length_mm"}
        ),
    ],
)
def test_frames(frame):
    data = trackfit.read(frame, "0.1mm")
    assert (data, data.notes) == (COUNTS, ())


def test_series_and_frames_of_cells():
    lengths = pd.Series([3, 1, 3], name="length")
    assert trackfit.read(blobs=lengths, gaps=lengths.value_counts()) == Histograms(
        [1, 0, 2], [1, 0, 2]
    )
    assert trackfit.read(blobs=pd.Series(BLOBS), gaps=pd.Series(GAPS), h="0.1mm") == COUNTS
    assert trackfit.read(pd.DataFrame([[0, 1, 1]], index=["A"])) == Tracks(["011"], names=["A"])
    with pytest.raises(InputError, match="no column named length"):
        trackfit.read(blobs=pd.Series([3, 1, 3]))
    with pytest.raises(InputError, match=r"row 1.*frequencies"):
        trackfit.read(FRAME.assign(blobs=[1.125, 2, 3, 4]))
