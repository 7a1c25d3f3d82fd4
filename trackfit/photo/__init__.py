"""From a photograph and rough paths to scanned cells, and their densities.

``scanning.scan`` takes these steps, each in a module of its own:

1. ``image`` loads the grey levels, and ``paths`` the rough line or arc of each track.
2. ``ridge`` settles each path on its track.
3. ``profile`` measures the track along that ridge, in units of one bubble's ``contrast``.
   ``survey`` does steps 2 and 3 for all tracks.
4. ``plateau`` finds a threshold on which the slope of the long ``gaps`` does not depend.
5. ``density`` sharpens that slope by the blobs, and gives it its errors.
6. ``flags`` says what may be wrong.

``result`` holds the outcome, and ``overlay`` draws it.
"""
