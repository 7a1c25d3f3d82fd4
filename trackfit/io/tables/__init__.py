"""Tables in text files, workbooks and frames, and the histograms or tracks that they hold.

From a source to a ``Table``:

- ``columns`` tells a column's role from its name, and ``naming`` lays the caller's names over it;
- ``headers`` finds the header among the lines, and ``headerless`` does without one;
- ``delimited`` reads the rows below it, and ``ragged`` gives them one width;
- ``sheets`` and ``frames`` bring in workbooks and pandas.

From a ``Table`` to data:

- ``totals`` drops the rows of totals, ``kinds`` tells blobs from gaps, and ``lengths`` turns
  lengths into whole cells;
- ``counts`` makes histograms (in a ``tally``), ``ordered`` makes tracks, and ``positions`` reads
  measured intervals.
"""
