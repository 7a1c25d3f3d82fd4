"""Any bytes give data or an InputError, and writing then reading changes nothing."""

import gzip
import io
import json
import os
from contextlib import redirect_stdout, suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import trackfit
from tests.io.samples import TABLE, as_file, read
from trackfit import Histograms, InputError, Tracks

quick = settings(
    derandomize=True, deadline=None, max_examples=int(os.environ.get("TRACKFIT_EXAMPLES", 150))
)

_WORDS = """
    0 1 ? 2 7 10 0.5 1,5 1.000 -1 1e999 3-5 6+ >= < (1,2] nan inf blob gap Total mm
    # % = : " ' [ ] { | \\ é ٣ ²
    length blobs gaps kind count track sample start end low high
    h track_cells length[mm] blob_length
"""
PIECES = [*_WORDS.split(), ",", ";", "\t", " ", "\n", "\r", "\0", "# h = ", "9" * 30]
_ARRAY = io.BytesIO()
np.save(_ARRAY, np.eye(3, dtype=bool))
_AXIS = {"header": {"name": "length"}, "values": [{"value": 1}, {"low": 2, "high": 4}]}
_VALUES = {"header": {"name": "gaps"}, "values": [{"value": 4}, {"value": 1}]}
VALID = [
    text.encode()
    for text in (
        "# h = 0.1 mm\n# track_cells = 9\n" + TABLE + "Total,1268,327\n",
        "sample;kind;length [mm];count\na;blob;0,1;5\nb;gap;0,2+;1\n",
        "track kind length\nA blob 2\nA gap 1\nB gap 3\n",
        "low,high,gaps\n0.5,1.5,3\n1.5,inf,2\n",
        "track,start,end\nA,1,2.5\nA,2,7\n",
        "chr1\t1\t5\nchr1\t3\t8\n",
        'T1 0011?0\n"a b": 0,1,1\n12: 1 0\n',
        "#: name: 1\n#: KIND,gap\nL,N\n1,4\n2,1\n",
        json.dumps({"independent_variables": [_AXIS], "dependent_variables": [_VALUES]}),
    )
] + [
    _ARRAY.getvalue(),
    gzip.compress(TABLE.encode(), mtime=0),
    TABLE.encode("utf-16"),
    b"root\0" + bytes(99),
    b"PK\3\4",
]

words = st.lists(st.sampled_from(PIECES), max_size=25).map(lambda pieces: "".join(pieces).encode())


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(VALID))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        piece = draw(st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=2))
        content = content[:at] + piece + content[at + draw(st.integers(0, 6)) :]
    return content


@quick
@given(
    st.binary() | words | damaged(),
    st.sampled_from([None, "0.1mm"]),
    st.sampled_from([None, "length,blobs,gaps"]),
)
def test_any_bytes_give_data_or_an_input_error(content, h, columns):
    for attempt in (
        lambda file: trackfit.read(file, h, columns=columns),
        lambda file: trackfit.read(gaps=file, h=h),
        lambda file: trackfit.scan_intervals(file, 1, s=0.2, window=(0, 9)),
    ):
        with suppress(InputError):
            found = attempt(as_file(content))
            assert all(
                isinstance(x, Histograms | Tracks)
                for x in (found.values() if isinstance(found, dict) else [found])
            )


texts = st.text(max_size=8) | words.map(bytes.decode) | st.sampled_from(PIECES)
steps = st.just({}) | st.fixed_dictionaries(
    {
        "h": st.floats(1e-30, 1e30) | st.sampled_from([1, 25, 1.125]),
        "unit": st.sampled_from(["mm", "µm", "MM", "e"]) | texts,
    }
)


@st.composite
def tracks(draw):
    lines = draw(st.lists(st.text("01?", min_size=1, max_size=12), min_size=1, max_size=4))
    names = draw(st.none() | st.lists(texts, min_size=len(lines), max_size=len(lines)))
    return Tracks(
        lines, names=names, notes=draw(st.lists(texts, max_size=1)), seed=1, **draw(steps)
    )


@st.composite
def bins(draw):
    counts = {}
    first = draw(st.integers(1, 3))
    stride = draw(st.sampled_from([0, 0, 24]))
    for width in draw(st.lists(st.sampled_from([1, 1, 1, 1, 3]), max_size=12)):
        counts[f"{first}-{first + width - 1}"] = draw(st.sampled_from([0, 1, 2, 1000, 10**15]))
        first += width + stride
    return counts | draw(st.sampled_from([{}, {f"{first}+": 3}]))


@st.composite
def histograms(draw):
    kinds = draw(
        st.permutations(
            [draw(bins()) or None, draw(bins().filter(lambda counts: any(counts.values())))]
        )
    )
    return Histograms(*kinds, track_cells=draw(st.sampled_from([None, 1000])), **draw(steps))


@quick
@given(tracks() | histograms(), st.lists(texts, max_size=2))
def test_writing_then_reading_changes_nothing(data, comments):
    with redirect_stdout(io.StringIO()) as out:
        trackfit.write(data, "-", comments=comments)
    assert read(out.getvalue()) == data
