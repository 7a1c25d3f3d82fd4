"""Files to data, and back.

``reading`` opens a source, and ``formats`` tells from its content which reader it needs. Raw scans
become tracks directly. Every other format first becomes a ``Table`` of text cells, so that one set
of checks serves them all, and the table then becomes histograms or tracks.

=============  ==================================================================================
``sources``    What every format shares: byte streams, encodings, and the layout of lines
``tables``     Text tables, workbooks and frames, and the histograms or tracks that a table holds
``scans``      Raw scans, as text or as a NumPy array
``hep``        UHI histograms, ROOT files and HEPData tables
``intervals``  Measured start and end positions, scanned into tracks
``writing``    Data to files
=============  ==================================================================================

A file that can be read in only one way is read. An assumption goes into the notes of the data,
which ``Settings`` collects. Where a wrong guess would change the numbers, the file is refused.
"""
