"""A quantity is converted or refused, wherever a number is taken. Its unit is never dropped."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import trackfit
from trackfit import InputError, TrackModel, Tracks, laws, queues


class InArray(np.ndarray):
    """As astropy's: an array that NumPy silently strips of its unit."""

    def __new__(cls, numbers, unit):
        quantity = np.asarray(numbers, float).view(cls)
        quantity.unit = unit
        return quantity

    def __array_finalize__(self, origin):
        self.unit = getattr(origin, "unit", None)

    def __iter__(self):
        return (InArray(number, self.unit) for number in np.asarray(self))


class Wrapped:
    """As pint's: a wrapper that converts to an array, and whose unit has a short form."""

    class Unit(str):
        def __format__(self, form):
            return str(self) if form == "~" else "long name"

    def __init__(self, numbers, unit):
        self.magnitude, self.units = np.asarray(numbers, float), self.Unit(unit)

    def __array__(self, dtype=None, copy=None):
        return self.magnitude

    def __float__(self):
        return float(self.magnitude)


@pytest.fixture(params=[InArray, Wrapped])
def quantity(request):
    return request.param


LAW = laws.Gamma(0.4, 0.4)
MODEL = TrackModel(2.5, LAW, h="0.1mm", s=0.2)
TRACKS = MODEL.simulate(6, 1000, seed=1)
INTERVALS = np.array([(1.0, 3.2), (2.5, 4.0), (7.0, 8.0)])
DARK = [[0, 1, 1, 1, 0, 0, 0, 1, 0, 0]]


def test_hypotheses_are_converted(quantity):
    expected = trackfit.identify(TRACKS, {"a": 1.25, "b": 2.5}, LAW, s=0.2)
    per_cm = {"a": quantity(12.5, "1 / cm"), "b": quantity([25] * 6, "1 / cm")}
    pd.testing.assert_frame_equal(trackfit.identify(TRACKS, per_cm, LAW, s=0.2), expected)
    assert set(expected["best"]) == {"b"}


def test_steps_and_parameters_are_converted(quantity):
    step = quantity(100, "um")
    assert (Tracks(DARK, step).h, Tracks(DARK, step).unit) == (100, "um")
    data = trackfit.read({"length": [1, 2], "gaps": [5, 3]}, h=quantity(1.125, "mm"), decimal=",")
    assert (data.h, data.unit) == (1.125, "mm")
    assert TrackModel(quantity(25, "1 / cm"), LAW, h="0.1mm", s=0.2).g == 2.5
    pair = (quantity(400, "um"), quantity(0.01, "um"))
    fitted = trackfit.fit(TRACKS, fixed={"s": 0.2}, constraints={"mean": pair})
    assert fitted.values["mean"] == pytest.approx(0.4, rel=1e-4)
    planned = trackfit.plan(MODEL, cells=400, steps=quantity([100, 200], "um"))
    pd.testing.assert_frame_equal(planned, trackfit.plan(MODEL, cells=400, steps=[0.1, 0.2]))


def test_positions_are_converted(quantity):
    start, end = INTERVALS.T
    sources = [
        quantity(INTERVALS / 10, "cm"),
        [tuple(quantity(x / 10, "cm") for x in pair) for pair in INTERVALS],
        {"start": quantity(start / 10, "cm"), "end": quantity(end * 1000, "um")},
    ]
    for source in sources:
        tracks = trackfit.scan_intervals(source, "1mm", s=0.5, window=("0mm", quantity(1, "cm")))
        assert tracks.cells.tolist() == DARK


def test_time_spans_are_converted():
    spans = (INTERVALS * 60_000).astype("timedelta64[ms]")
    for source in (spans, pd.DataFrame(spans, columns=["start", "end"])):
        window = (0, np.timedelta64(10, "m"))
        tracks = trackfit.scan_intervals(source, timedelta(minutes=1), s=0.5, window=window)
        assert (tracks.cells.tolist(), tracks.h, tracks.unit) == (DARK, 60, "s")


def test_degrees_are_taken_and_a_pure_number_is_one(quantity):
    assert Tracks(DARK, dip=quantity(30, "deg")).dip.tolist() == [30]
    assert laws.Gamma(4, quantity(0.4, "")).cv == 0.4


REFUSED = {
    "dip": lambda q: Tracks(DARK, dip=q(0.5, "rad")),
    "dips by name": lambda q: Tracks(DARK, names=["a"], dip={"a": q(0.5, "rad")}),
    "law": lambda q: laws.Gamma(q(400, "um"), 0.4),
    "table of sizes": lambda q: laws.Tabulated(q([1, 2], "um"), [1, 1]),
    "size": lambda q: LAW.cdf(q([400], "um")),
    "run length": lambda q: MODEL.gap_pmf(q([1, 2], "mm")),
    "counts": lambda q: trackfit.Histograms(q([1, 2], "mm"), [3, 2]),
    "pixels": lambda q: trackfit.Hits({"track": [1], "x": q([3], "mm"), "y": [1]}, "55um"),
    "offset": lambda q: trackfit.fit(TRACKS, fixed={"s": q(0.2, "mm")}),
    "dimension": lambda q: trackfit.identify(TRACKS, {"a": q([1] * 6, "cm"), "b": 2}, LAW, s=0.2),
    "named rows": lambda q: trackfit.identify(
        TRACKS, {"track": range(1, 7), "a": q([9] * 6, "1/cm"), "b": [2] * 6}, LAW, s=0.2
    ),
    "two units": lambda q: trackfit.scan_intervals(
        [(q(1, "mm"), q(1, "cm"))], "1mm", s=0.5, window=(0, 10)
    ),
    "rate": lambda q: queues.MGInf(q(2, "1/min"), LAW),
    "time": lambda q: queues.MGInf(2, LAW).busy.cdf(q([1], "min")),
    "time span": lambda q: laws.Gamma(np.timedelta64(4, "ns"), 0.4),
}


@pytest.mark.parametrize("call", REFUSED.values(), ids=REFUSED)
def test_any_other_is_refused(call, quantity):
    with pytest.raises(InputError, match="unit"):
        call(quantity)


@pytest.mark.parametrize("text", ["0,4mm", "0,400 mm", "400,0um", "4,0e-1mm"])
def test_a_decimal_comma_is_read(text):
    assert Tracks(DARK, text, unit="mm").h == 0.4


def test_a_comma_that_may_group_thousands_is_refused():
    with pytest.raises(InputError, match="1,500um"):
        Tracks(DARK, "1,500um")
