"""Limits on the size of the input.

Each limit is far above real use, and keeps a wrong file from filling the memory.
"""

from trackfit.base.errors import InputError

MB = 10**6

BLOCK_BYTES = 4 * MB  # read and parsed at a time
LINE_BYTES = 32 * MB
SCAN_BYTES = 250 * MB  # after decompression; for .npy, cells
SCAN_LINES = 5_000_000
TABLE_BYTES = 100 * MB  # after decompression
TABLE_LINES = 2_000_000
TABLE_CELLS = 20_000_000
TABLE_COLUMNS = 1_000
SHEET_BYTES = 30 * MB  # a workbook, after decompression
HEPDATA_BYTES = 2 * MB
SAMPLES = 10_000
BINS = 20_000_000  # over all samples, empty bins included
INTERVAL_CELLS = 50_000_000
HITS = 100_000_000

NAMES_LISTED = 20  # of a file's sheets or histograms, so that a message stays short

# The remedies that several refusals share.
SPLIT = "split it into several files"
STREAM = (
    "split it into several files, or use trackfit ionization, "
    "which reads tracks of any size piece by piece"
)


def check(place: str, amount: float, limit: int, what: str, remedy: str = SPLIT) -> None:
    """Refuse an amount above its limit. ``what`` names the things counted, such as "bytes"."""
    if amount > limit:
        raise InputError(f"{place} is above the limit of {limit:,} {what}; {remedy}")
