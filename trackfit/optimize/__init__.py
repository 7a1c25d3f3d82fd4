"""Maxima, profiles and contours of any log-likelihood. Nothing here knows about tracks.

`surface.Surface` is all that is asked of a likelihood.
"""
