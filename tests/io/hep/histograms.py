"""One small histogram of runs, which the tests of every HEP format share."""

import hist

from trackfit import Histograms

RUNS = [1, 1, 2, 3, 3, 3, 4, 9, 50]
AXIS = hist.axis.Regular(4, 0.5, 4.5)
BINS = {1: 2, 2: 1, 3: 3, 4: 1, "5+": 2}
BOTH = Histograms(BINS, BINS, h=0.1, unit="mm")


def filled(axis=AXIS, values=RUNS, storage="double", **options):
    return hist.Hist(axis, storage=getattr(hist.storage, storage.title())()).fill(values, **options)
