"""The density of each single track, and what physicists do with it.

A *calibration* is every parameter of the model but g: the size law, the offset s, and any that the
scanner or the arrivals add. Given one, a track's likelihood depends on its density alone. That
function is the track's *curve*, and ``model/terms/single_tracks.py`` computes it. It is tabulated
against the *load*, the mean number of streamers that darken one cell. The load is proportional to
g, and a cell is blank with the probability exp(-load) if the streamers are Poisson.

From a saved calibration to one track's interval, start at `ionization` in ``densities``. It calls
these in turn:

1. `apply_calibration`, in ``applied_calibration``, loads the file and converts its values to the
   cells and the unit of the tracks. The `AppliedCalibration` that it returns has a `DensityGrid`
   for the best values, and one for each variation by a standard deviation.
2. `measure_chunk`, in ``densities``, takes the tracks' curves from that grid, and calls
3. `DensityGrid.solve`, in ``grid``, which finds each curve's maximum and the two loads at which it
   has fallen by z² / 2. They are the ends of the interval. ``interpolation`` finds them between the
   nodes. `measure_chunk` converts them to g, and repeats the maximum under each variation: the
   largest shift is the ``calibration_error``.
4. `checked`, in ``calibration_check``, tests the calibration on all the tracks together.
5. `track_table` and `describe`, in ``table``, add the names, the statuses and the ``.attrs``.

The command ``trackfit ionization`` takes the same steps on a file of any size: ``streaming``
measures it part by part, and ``writers`` writes the table.

The other public functions have a module each:

- `calibrate`, in ``calibration``, fits a calibration to tracks that differ in density. Its
  likelihood is in ``population``. Step 1 calls it if the user gives only a law's name.
- `identify`, in ``identification``, and `regress`, in ``regression``, evaluate the same curves at
  given densities. ``pairing`` matches their rows of hypotheses or covariates to the tracks.
- `classical`, in ``classical``, gives the textbook estimators as a cross-check.
- `plan`, in ``planning``, gives the errors to expect of an experiment.

``arguments`` checks the arguments that these functions share, ``segments`` cuts tracks into the
rows of a table, and ``subsamples`` bounds the memory that a large beam takes.
"""
