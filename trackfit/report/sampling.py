"""What a report keeps of a stream of tracks, in bounded memory."""

from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.per_track.export import Csv
from trackfit.report.provenance import Checksum

SAMPLED_TRACKS = 20_000


class Sampling(Csv):
    """A writer that hands every row on to another, and keeps a random sample of them, in order, in ``table``.

    The scans are to be passed through ``checksum``, which ends up in the table's description.
    """

    def __init__(self, writer: Csv) -> None:
        self.writer, self.checksum = writer, Checksum()
        self.table: Any = None
        self._rng, self._tickets = checks.stream(0), np.empty(0)

    @staticmethod
    def encode(table: Any, first: bool, unit: str) -> Any:
        return table, first, unit

    def add(self, part: Any) -> None:
        import pandas as pd

        self.writer.add(self.writer.encode(*part))
        # The rows with the lowest tickets are the same however the tracks are cut into parts.
        tickets = np.append(self._tickets, self._rng.random(len(part[0])))
        kept = np.sort(np.argsort(tickets)[:SAMPLED_TRACKS])
        self.table, self._tickets = (
            pd.concat([self.table, part[0]], ignore_index=True).iloc[kept],
            tickets[kept],
        )

    def finish(self, description: dict[str, Any]) -> None:
        self.writer.finish(description)
        self.table.attrs = {**description, "checksum": str(self.checksum)}

    def close(self) -> None:
        self.writer.close()
