"""The recursion, the track model and the simulator."""
