"""Small simulated results, each made once."""

from functools import cache

import trackfit
from trackfit import laws

S = {"s": 0.2}
NAMES = ("_π $x$ <b>中</b>", 'a$b \\$ "&amp;')


def model(g=2.5, law=None):
    return trackfit.TrackModel(g, law or laws.Gamma(0.4, 0.4), h=0.1, s=0.2, unit="mm")


@cache
def tracks():
    return model().simulate(45, 300, seed=1)


@cache
def good():
    return trackfit.fit(tracks(), "gamma", fixed=S)


@cache
def rejected():
    return trackfit.fit(tracks(), "exponential", fixed=S)


@cache
def undetermined():
    return trackfit.fit(model(law=laws.Fixed(0.43)).simulate(45, 300, seed=1), "fixed")


@cache
def eight_blobs():
    track = trackfit.Tracks(
        ["0" + "1110001111110111100001111111111100111011111000000111101111111" + "00"],
        0.1,
        unit="mm",
    )
    return trackfit.fit(track, "exponential", fixed=S)


@cache
def joint():
    samples = {name: model(g).simulate(10, 300, seed=g) for g, name in enumerate(NAMES, 2)}
    return trackfit.fit(samples, "gamma", fixed=S | {"mean": 0.4, "cv": 0.4})


@cache
def posterior():
    return trackfit.sample(tracks(), "gamma", fixed=S | {"cv": 0.4}, ess=300)


@cache
def free():
    return trackfit.fit_nonparametric(tracks(), s=0.2, bootstrap=20)


@cache
def compared():
    return trackfit.compare(
        tracks(), {NAMES[0]: "gamma", "exponential": "exponential"}, fixed=S, toys=100
    )


@cache
def odd_tracks():
    scans = [
        "0011110000111110",
        "0111100011111000",
        "0" * 60,
        "1" * 60,
        "???",
        "1" * 150 + "0" * 150,
    ]
    named = trackfit.Tracks(
        scans, 0.1, unit="mm", names=[*NAMES, "blank", "dark", "lost", "scratched"]
    )
    return named, trackfit.ionization(named, laws.Gamma(0.4, 0.4), s=0.2, reference=2.5)


def wide(g=0.15):
    """Return a model whose streamers are six cells wide, for scanners that spoil short gaps."""
    return trackfit.TrackModel(g, laws.Gamma(6, 0.3), h=1, s=0.5)


@cache
def dropouts():
    return wide().simulate(60, 500, seed=2, dropouts=0.03)


@cache
def closed():
    return trackfit.fit(dropouts(), fixed={"s": 0.5, "cv": 0.3}, close=2)


@cache
def closed_free():
    return trackfit.fit_nonparametric(dropouts(), s=0.5, close=2, bootstrap=10)
