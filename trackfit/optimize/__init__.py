"""Maxima, profiles and contours of any log-likelihood. Nothing here knows about tracks.

`surface` says what a log-likelihood must provide, `climb` finds a local maximum of it, and
`profile` finds the profile-likelihood intervals and contours around that maximum.
"""
