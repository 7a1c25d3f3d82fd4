"""The density of each track, and what physicists do with it.

With the size law and the offset s known (the *calibration*), a track's likelihood depends on its
density alone. It is tabulated once for all tracks over the *load*, the mean number of streamers
that darken one cell. The load is proportional to g, and a cell is blank with the chance exp(-load).

From tracks to a table of densities, the modules are:

- ``calibration`` fits the law and s to a mixed beam, through ``population`` and ``weights``;
- ``applied_calibration`` brings any calibration to the cells and the unit of the tracks;
- ``tally`` reduces each track to counts of outcomes;
- ``grid`` tabulates the outcomes' log-probabilities, and ``interpolation`` finds each maximum;
- ``calibration_check`` tests the calibration on all the tracks, by the statistic of ``agreement``;
- ``density`` and ``table`` make the table; ``streaming`` and ``export`` do so for a large file;
- ``description`` puts the table into words.

``identification``, ``regression``, ``estimators`` and ``planning`` hold one public function each.
``pairing`` finds the track of each row of covariates or hypotheses.
"""
