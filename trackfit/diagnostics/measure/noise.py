"""How much of g may be noise.

Noise splits blobs, which closing the short gaps mends. It also darkens blank cells, which nothing
mends: each then acts as a streamer of one cell, and ends a gap as a true one would. No fit can tell
the two apart. So once the scanner is in doubt, every streamer of one cell is too.
"""

import math

from trackfit.data import Data, Histograms
from trackfit.data.runs import BLOB


def one_cell_share(data: Data, close: int, g_per_cell: float) -> float:
    """Return the share of the streamers that darken only one cell.

    Such a streamer makes a blob of one cell if no other begins in the next ``close + 1`` cells.
    """
    if isinstance(data, Histograms):
        single = data.blobs.counts[data.blobs.lower == 1].sum()
        blobs = data.blobs.total
    else:
        runs = data.runs.closed(close)
        lengths = runs.lengths[runs.kinds() == BLOB]
        single = (lengths == 1).sum()
        blobs = lengths.size
    if not single:
        return 0.0
    stays_alone = math.exp(-g_per_cell * (close + 1))
    return float(single / max(blobs * stays_alone, single))
