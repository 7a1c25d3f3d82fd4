"""Run laws for streamers whose arrivals have a memory, such as clusters.

Let a phase hold all that the arrivals remember, and follow it from blank cell to blank cell. Each
run then has a matrix of weights, from the phase before it to the phase after it, and the
probability of a track is their product. This is ``recursion`` with matrices in place of numbers.
"""
