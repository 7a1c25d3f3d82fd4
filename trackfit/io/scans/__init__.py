"""Raw scans, a track a row, as text or as a NumPy array."""
