"""From a photograph and rough paths to scanned cells, and their densities.

`scanning.scan` takes these steps:

1. `image` loads the grey levels, and `paths` the rough line or arc of each track.
2. `ridge` moves each path onto the centre line of its track.
3. `tracing` measures the grey level along each ridge, in units of one bubble's contrast.
4. `gaps` cuts that level into blobs and gaps at a threshold, and gets g from the long gaps.
5. `plateau` finds a threshold on which g does not depend, and gives g its errors.
6. `ratios` compares each track with the reference tracks, if there are any.
7. `scanning` flags the tracks on which something may be wrong.

`result` contains the outcome, and `overlay` draws it.
"""
