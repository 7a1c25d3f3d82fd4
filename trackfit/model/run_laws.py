"""The laws of the blobs and of the gaps, which are all that the likelihood asks of a model."""

from typing import NamedTuple, Protocol

import numpy as np

from trackfit.base.types import Floats, Ints, Values
from trackfit.data.runs import BLOB, CUT_LEFT, CUT_RIGHT

# The five tables of a run law. Each gives the log-probability that ...
EXACTLY = 0  # a run that has begun ends after n cells
AT_LEAST = 1  # a run that has begun has n cells or more
LEADING = 2  # a stretch opens with exactly n cells of this kind
TRAILING = 3  # a run that has begun reaches the end of the stretch, n cells on
SPANNING = 4  # a stretch of n cells is all of this kind
TABLES = 5

# The table of a run, by its bits CUT_LEFT and CUT_RIGHT.
_TABLE_BY_CUT = np.empty(4, np.int64)
_TABLE_BY_CUT[[0, CUT_LEFT, CUT_RIGHT, CUT_LEFT | CUT_RIGHT]] = EXACTLY, LEADING, TRAILING, SPANNING


class RunLaw(NamedTuple):
    """The law of the blobs, or of the gaps, as tables of log-probabilities.

    A stretch of track is a leading run, complete runs and a trailing run, and its probability is
    the product of theirs. Or it is one spanning run. TRAILING equals AT_LEAST unless the scanner
    treats the ends of a track in a way of their own.

    Attributes
    ----------
    tables : shape (TABLES, rows, lengths)
        Column n is for a run of n cells; column 0 is not used.
    log_continue : shape (rows,)
        What each further cell adds past the last column. Long gaps between Poisson streamers are
        geometric, so their tables can be short. For the blobs this is NaN.
    """

    tables: Floats
    log_continue: Floats

    @property
    def exactly(self) -> Floats:
        return self.tables[EXACTLY]

    @property
    def at_least(self) -> Floats:
        return self.tables[AT_LEAST]

    @property
    def leading(self) -> Floats:
        return self.tables[LEADING]

    @property
    def trailing(self) -> Floats:
        return self.tables[TRAILING]

    @property
    def spanning(self) -> Floats:
        return self.tables[SPANNING]

    def read(self, table: Floats, lengths: Ints) -> Floats:
        """Return one of the tables at these lengths, as (rows, lengths), also past its end."""
        last = table.shape[1] - 1
        logs = table[:, np.minimum(lengths, last)]
        beyond = lengths > last
        if beyond.any():
            logs[:, beyond] += (lengths[beyond] - last) * self.log_continue[:, None]
        return logs

    def log_at_least(self, length: int) -> float:
        """Read one length of ``at_least``, in a law of one row."""
        last = self.tables.shape[2] - 1
        if length <= last:
            return self.tables.item(AT_LEAST, 0, length)
        return self.tables.item(AT_LEAST, 0, last) + (length - last) * self.log_continue.item()


def with_geometric_tail(tables: Floats) -> RunLaw:
    """Return a law that goes on geometrically past its tables, with the true mass and mean."""
    with np.errstate(all="ignore"):
        stop = np.exp(tables[LEADING, :, -1] - tables[SPANNING, :, -1])
        return RunLaw(tables, np.log1p(-np.fmin(stop, 1.0)))


class Reach(NamedTuple):
    """The longest blob and gap whose laws are needed, and whether the ``ends`` of tracks are."""

    blob: int
    gap: int = 1
    ends: bool = True


class RunLaws(NamedTuple):
    """The laws of both kinds of run, and the log of the blank fraction of a long track."""

    blob: RunLaw
    gap: RunLaw
    log_blank: Floats

    def of(self, kind: str) -> RunLaw:
        """Return the law of "blob" or of "gap"."""
        return self.blob if kind == "blob" else self.gap

    def logp(self, kinds: Ints, lengths: Ints) -> Floats:
        """Return what each run adds to the log-probability of its track, as (rows, runs).

        ``kinds`` are as in ``Runs.kinds``: they tell blobs from gaps, and which ends are cut.
        """
        logs = np.empty((len(kinds), len(self.log_blank)))
        is_blob = kinds >= BLOB
        for law, picked in ((self.blob, is_blob), (self.gap, ~is_blob)):
            tables = _TABLE_BY_CUT[kinds[picked] & (CUT_LEFT | CUT_RIGHT)]
            own = lengths[picked]
            last = law.tables.shape[2] - 1
            found = law.tables[tables, :, np.minimum(own, last)]
            (beyond,) = (own > last).nonzero()
            found[beyond] += (own[beyond, None] - last) * law.log_continue
            logs[picked] = found
        return logs.T.copy()

    def gap_mean(self) -> Floats:
        """Return the mean gap in cells, which is the sum of ``at_least`` over all lengths."""
        at_least = np.exp(self.gap.at_least[:, 1:])
        geometric_rest = at_least[:, -1] / -np.expm1(self.gap.log_continue)
        return at_least[:, :-1].sum(axis=1) + geometric_rest

    def blob_mean(self) -> Floats:
        """Return the mean blob in cells. It is to the mean gap as dark cells are to blank ones."""
        with np.errstate(over="ignore"):
            return np.expm1(-self.log_blank) * self.gap_mean()


class RunModel(Protocol):
    """Whatever gives run laws. This is how a term of the likelihood sees its model."""

    @property
    def close(self) -> int:
        """The length up to which the gaps inside a track are closed."""

    @property
    def before_closing(self) -> "RunModel":
        """The same model with no gap closed."""

    def projected(self, values: Values, secants: Floats | float) -> Values:
        """Return the values of flat tracks that look like dipped ones, a secant for each row."""

    @property
    def has_independent_runs(self) -> bool:
        """Whether the streamers are Poisson. Other run laws cost far more for each length."""

    @property
    def renews_at_blank_cells(self) -> bool:
        """Whether the scanner is ideal too. Only then do long blobs cost little."""

    def run_laws(
        self, values: Values, longest: int, *, longest_gap: int = 1, ends: bool = True
    ) -> RunLaws:
        """Return the laws for rows of values, with blobs of up to ``longest`` cells.

        ``at_least`` and ``spanning`` reach one cell further. Without ``ends``, only ``exactly`` and
        ``at_least`` may be read, which saves time. Unless the runs are independent, gaps
        beyond ``longest_gap`` are only approximate.
        """
