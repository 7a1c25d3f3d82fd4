"""Small inputs that the tests of reading share."""

import io
from pathlib import Path

import trackfit

INPUTS = Path(__file__).parent / "inputs"  # one simulated data set, saved in several ways
REPORTED = Path(__file__).parent / "reported"  # simulated data that are easily misread
BLOBS = {1: 5, 2: 1200, 3: 62, 5: 1}
GAPS = {1: 141, 2: 106, 3: 80}
COUNTS = trackfit.Histograms(BLOBS, GAPS, h=0.1, unit="mm")
TABLE = "length,blobs,gaps\n1,5,141\n2,1200,106\n3,62,80\n5,1,0\n"


def read(content, h=None, **options):
    """Read text or bytes as if they were a file."""
    return trackfit.read(as_file(content), h, **options)


def as_file(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)
