"""What every reader of raw scans yields, so that a file of any size can be read piece by piece."""

from typing import NamedTuple

from trackfit.data.runs import Runs


class Chunk(NamedTuple):
    """Some whole tracks, with the name of each or None."""

    runs: Runs
    names: list[str | None]

    def track_names(self, tracks_before: int = 0) -> list[str] | None:
        """Return the names, if any track has one. The others go by their number in the file."""
        if self.names.count(None) == len(self.names):
            return None
        numbered = enumerate(self.names, tracks_before + 1)
        return [str(number) if name is None else name for number, name in numbered]
