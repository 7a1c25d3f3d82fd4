"""Primary ionization from the hits of a pixel gas detector.

`reconstruction` turns hits into straight pieces of track. `gap_law` gives the law of the gaps
between their dark columns, `fitting` fits it, and `measuring` adds the systematic error.
`single_tracks` gives each track's density. `simulation` shares no formula with any of them.
"""
