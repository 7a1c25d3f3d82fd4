"""The command line: arguments in, a report out."""

from trackfit.cli.app import main

__all__ = ["main"]
