"""Files to data, and back.

``reading`` opens a source, and ``formats`` recognizes from the content which reader it needs. Raw
scans become tracks directly. Every other format first becomes a ``Table`` of text cells, so that
one set of checks serves them all, and the table then becomes histograms or tracks.

Entry points
    ``reading`` and ``writing``; ``intervals``, which scans measured positions into tracks; and
    ``given``, through which the estimators accept paths in place of data.
Formats
    ``scans`` (raw scans as text), ``arrays`` (``.npy``), ``tables`` (delimited text and frames),
    ``sheets`` (xlsx), ``bed``, ``uhi`` (histogram objects), ``root``, ``hepdata``, and
    ``hits`` (pixel hits, which are too many for a ``Table``).
Shared by the formats
    ``sources`` (bytes and encodings), ``lines`` (comments and separators), ``notation`` (numbers
    and names), ``settings`` (the options and the notes of one reading) and ``limits``.

A file that can be read in only one way is read. An assumption goes into the notes of the data.
Where a wrong guess would change the numbers, the file is refused.
"""
