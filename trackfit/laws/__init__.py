"""Size laws."""
