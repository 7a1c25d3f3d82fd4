"""The rows that are kept of a streamed table, in bounded memory, to describe and to plot it."""

from typing import TYPE_CHECKING

import numpy as np

from trackfit.base import checks

if TYPE_CHECKING:
    import pandas as pd

SAMPLED_TRACKS = 20_000  # about 250 in each bin of the finest histogram that is drawn of them


class RowSample:
    """A random sample of the rows that are added. ``table`` holds it, in their order.

    Each row draws a ticket, and the lowest tickets stay. So the sample is the same however the
    tracks are cut into parts.
    """

    def __init__(self) -> None:
        self.table: pd.DataFrame = None
        self._rng = checks.stream(0)
        self._tickets = np.empty(0)

    def add(self, rows: "pd.DataFrame") -> None:
        """Offer the next rows."""
        import pandas as pd

        tickets = np.append(self._tickets, self._rng.random(len(rows)))
        last = min(SAMPLED_TRACKS, len(tickets)) - 1
        is_kept = tickets <= np.partition(tickets, last)[last]
        self.table = pd.concat([self.table, rows], ignore_index=True)[is_kept]
        self._tickets = tickets[is_kept]
