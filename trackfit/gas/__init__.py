"""Primary ionization from the hits of a pixel gas detector.

The public verbs hand `Hits` to the functions of the same name in ``verbs``. From there:

1. ``reconstruction`` finds each track's axis, diffusion and window, and sets the rest aside.
2. ``voids`` is the probability that a set of pixel columns is blank. From it follow the composite
   likelihood in ``patterns``, and the law of the ``gaps``.
3. ``fitting`` maximizes the likelihood, and ``goodness`` tests it by the gaps. Both rest on the
   scatter between tracks. ``measuring`` fits several models, and adds the systematic error.
4. ``results`` makes a `Fit` or a `Measurement` of those.

For single tracks, ``single_tracks`` turns a fit into the weights of a count of hits. ``densities``
tests that calibration, and applies it to tracks part by part. ``simulation`` makes hits, and shares
no formula with the rest.
"""
