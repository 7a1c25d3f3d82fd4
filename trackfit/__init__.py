"""Ionization density from the blob and gap lengths of scanned particle tracks.

The public names are listed once, in ``__init__.pyi``. Type checkers and editors read that file as
it stands. At run time each name in it is imported on first use, so that the command line starts
without loading the numerical libraries.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
