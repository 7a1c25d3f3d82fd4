"""What a report keeps of a stream of tracks, in bounded memory."""

from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.per_track.export import TableWriter
from trackfit.report.provenance import Checksum

if TYPE_CHECKING:
    import pandas as pd

SAMPLED_TRACKS = 20_000  # about 250 in each bin of the finest histogram that is drawn of them


class Sampling(TableWriter):
    """A writer that hands every row on to another, and keeps a random sample of the rows.

    Attributes
    ----------
    table : pandas.DataFrame
        The sample, in the order of the stream.
    checksum : Checksum
        The scans are to be passed through it. It ends up in the table's description.
    """

    def __init__(self, writer: TableWriter) -> None:
        self.checksum = Checksum()
        self.table: pd.DataFrame = None
        self._writer = writer
        self._rng = checks.stream(0)
        self._tickets = np.empty(0)

    @staticmethod
    def encode(table: "pd.DataFrame", first: bool, unit: str) -> tuple["pd.DataFrame", bool, str]:
        """Leave a part as it is, since `add` needs its rows."""
        return table, first, unit

    def add(self, part: tuple["pd.DataFrame", bool, str]) -> None:
        import pandas as pd

        rows, first, unit = part
        self._writer.add(self._writer.encode(rows, first, unit))
        # Each row draws a ticket, and the lowest tickets stay. So the sample is the same however
        # the tracks are cut into parts.
        tickets = np.append(self._tickets, self._rng.random(len(rows)))
        kept = np.sort(np.argsort(tickets)[:SAMPLED_TRACKS])
        self.table = pd.concat([self.table, rows], ignore_index=True).iloc[kept]
        self._tickets = tickets[kept]

    def finish(self, description: dict[str, Any]) -> None:
        self._writer.finish(description)
        self.table.attrs = {**description, "checksum": str(self.checksum)}

    def close(self) -> None:
        self._writer.close()
