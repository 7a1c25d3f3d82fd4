"""`measure`: results whose errors allow for not knowing the scanner, the beam or the size law.

``measuring`` has the function, and ``measurement`` its result. ``odd_tracks`` looks at the tracks
first, ``selection`` fits the candidate models and chooses one, and ``systematics`` takes the errors
from those that the data allow.
"""
