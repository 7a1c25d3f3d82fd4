"""`measure`: g with an error that allows for not knowing the scanner, the beam or the size law.

``measurement`` has the function and its result. ``selection`` fits the candidate models and chooses
one, and ``systematics`` takes the envelope of those that the data allow as the error.
"""
