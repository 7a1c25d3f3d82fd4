"""What every format shares: byte streams, encodings, the layout of lines, and numbers."""
