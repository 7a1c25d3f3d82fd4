"""Ionization density from the blob and gap lengths of scanned particle tracks.

Start with `measure`, which gives the density with both its errors, or with `fit`.
"""

import lazy_loader as _lazy_loader

# The public names are listed once, in __init__.pyi, which type checkers and editors read as it
# stands. Each is imported on first use, so that a command starts without the numerical libraries.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
