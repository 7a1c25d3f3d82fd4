"""From a photograph and rough paths to scanned cells."""
