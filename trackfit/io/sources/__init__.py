"""What every format shares: byte streams, encodings, and the layout of lines."""
