"""Warnings that read as plain strings, and carry a code by which a program selects them."""

from collections.abc import Iterable, Mapping
from typing import Any

DATA_NOTE = "data-note"  # a remark of the reader on how it took the data
NOT_CONVERGED = "not-converged"
UNCODED = "uncoded"  # from a saved file that has no codes


class CodedWarning(str):
    """A warning in words, whose ``code`` names its kind. The words may change, the codes do not.

    Examples
    --------
    >>> warning = CodedWarning("few-blobs", "There are only 12 blobs.")
    >>> print(warning, warning.code)
    There are only 12 blobs. few-blobs
    """

    code: str

    def __new__(cls, code: str, text: str) -> "CodedWarning":
        warning = super().__new__(cls, text)
        warning.code = code
        return warning

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self)


Warnings = tuple[CodedWarning, ...]


def prefixed(prefix: str, warnings: Iterable[CodedWarning]) -> list[CodedWarning]:
    """Put words before each warning, to say which sample or which earlier result it is about."""
    return [CodedWarning(warning.code, prefix + warning) for warning in warnings]


def data_notes(notes: Iterable[str]) -> list[CodedWarning]:
    """Return the notes that came with the data as warnings."""
    return [CodedWarning(DATA_NOTE, note) for note in notes]


def not_converged(remedy: str = "Fix a parameter or try a simpler law.") -> CodedWarning:
    """Return the warning of a fit that has not converged."""
    return CodedWarning(
        NOT_CONVERGED, f"The fit did not converge, so do not use its numbers. {remedy}"
    )


def warnings_to_json(warnings: Iterable[CodedWarning]) -> dict[str, list[str]]:
    """Return the entries ``warnings`` and ``warning_codes`` of a JSON record."""
    listed = list(warnings)
    return {
        "warnings": [str(warning) for warning in listed],
        "warning_codes": [warning.code for warning in listed],
    }


def warnings_from_json(record: Mapping[str, Any]) -> Warnings:
    """Rebuild the warnings of a JSON record, in which the codes are optional."""
    texts = record["warnings"]
    codes = record.get("warning_codes", [UNCODED] * len(texts))
    return tuple(CodedWarning(str(code), text) for code, text in zip(codes, texts, strict=True))
