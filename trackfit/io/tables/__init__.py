"""Tables, and the histograms or tracks that they contain.

===============  ================================================================================
``columns``      The role of a column, from its name or from the option ``columns``
``table``        `Table`, the text cells that every format except raw scans is first turned into
``delimited``    Lines of text to tables
``lengths``      The cells of a column of lengths to whole numbers of scanner cells
``counts``       Tables to histograms
``tracks``       Tables of runs in order to tracks
``hit_columns``  The header of a table of pixel hits, whose rows ``io.hits`` reads
===============  ================================================================================
"""
