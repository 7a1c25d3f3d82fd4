"""Files and images to data, and back."""
