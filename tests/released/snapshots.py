"""Reading what was recorded of the release."""

from pathlib import Path


def released_lines(file_name):
    """Return the lines of a file in this folder."""
    return (Path(__file__).parent / file_name).read_text(encoding="utf-8").splitlines()


def released_members():
    """Return the entries of names.txt for each owner: ``name`` or ``name(arguments)``."""
    members = {}
    labels = []
    for line in released_lines("names.txt"):
        if line.startswith("["):
            labels = line.strip("[]").split()
            continue
        entries = [line] if "(" in line else line.split()
        for label in labels:
            members.setdefault(label, []).extend(entries)
    return members
