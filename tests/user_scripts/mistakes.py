"""Mistakes that mypy must find, each with the code of its error. Nothing calls the function."""

import trackfit


def mistakes(tracks: trackfit.Tracks) -> None:
    trackfit.fitt(tracks)  # attr-defined
    trackfit.laws.Gama(0.4, 0.4)  # attr-defined
    trackfit.fit(tracks).intervall("g")  # attr-defined
    trackfit.fit(tracks, fix={"s": 0.2})  # call-arg
    trackfit.sample(tracks, fix={"s": 0.2})  # call-arg
    trackfit.compare(tracks, fix={"s": 0.2})  # call-arg
    trackfit.TrackModel(2.5, trackfit.laws.Fixed(0.4), h=0.1)  # call-arg
    trackfit.fit(tracks.h)  # arg-type
    trackfit.ionization(tracks.histograms())  # arg-type
