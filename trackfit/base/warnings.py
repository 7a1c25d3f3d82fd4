"""Warnings that read as plain strings, and carry a code by which a program selects them."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import Any


class Code(StrEnum):
    """The code of every warning. Users select by these, so none may change or be reused.

    ``docs/warnings.md`` says what each means, and a test checks that it lists them all.
    """

    # The data
    DATA_NOTE = "data-note"
    LONG_TRACKS_ASSUMED = "long-tracks-assumed"
    ROUND_MARKS_ASSUMED = "round-marks-assumed"
    NO_DIP_GIVEN = "no-dip-given"
    COMPLETE_RUNS_ONLY = "complete-runs-only"
    EMPTY_RANGE = "empty-range"
    CLOSE_TOO_SMALL = "close-too-small"
    POSSIBLE_RESCANS = "possible-rescans"
    UNEVEN_TRACKS = "uneven-tracks"
    OUTLIER = "outlier"
    EVENTS_SET_ASIDE = "events-set-aside"

    # A fit
    NOT_CONVERGED = "not-converged"
    UNDETERMINED = "undetermined"
    AT_BOUND = "at-bound"
    START_IGNORED = "start-ignored"
    CONSTRAINT_PULLED = "constraint-pulled"
    FEW_BLOBS = "few-blobs"
    FEW_TRACKS = "few-tracks"
    INVISIBLE_STREAMERS = "invisible-streamers"
    SHORT_STREAMERS = "short-streamers"
    SIZES_UNDER_A_CELL = "sizes-under-a-cell"
    MIXTURE_RIDGES = "mixture-ridges"
    CLUSTERS_TOO_LOOSE = "clusters-too-loose"
    ERROR_OMITS_TRACKS = "error-omits-tracks"

    # The goodness of fit
    POOR_FIT = "poor-fit"
    LIKELY_MISTAKE = "likely-mistake"
    UNTESTABLE = "untestable"
    FAILED_TOYS = "failed-toys"

    # A posterior
    ONLY_PRIOR = "only-prior"
    DEPENDS_ON_PRIORS = "depends-on-priors"
    PRIOR_CONFLICT = "prior-conflict"
    MAY_BE_ZERO = "may-be-zero"

    # The nonparametric fit
    OFFSET_ASSUMED = "offset-assumed"
    SIZES_UNRESOLVED = "sizes-unresolved"
    BOOTSTRAP_FAILED = "bootstrap-failed"

    # `compare` and `measure`
    LAW_FAILED = "law-failed"
    LAW_RULED_OUT = "law-ruled-out"
    FEW_TOYS = "few-toys"
    RESCANS_OVERSTATE = "rescans-overstate"
    LOO_UNRELIABLE = "loo-unreliable"
    NO_MODEL_FITS = "no-model-fits"
    MODEL_IN_DOUBT = "model-in-doubt"
    MODEL_FAILED = "model-failed"
    ODD_TRACKS = "odd-tracks"
    TWO_KINDS = "two-kinds"

    # A calibration
    CALIBRATION_REJECTED = "calibration-rejected"
    UNBOUNDED_CALIBRATION = "unbounded-calibration"
    NOT_ACCEPTABLE = "not-acceptable"
    SYSTEMATIC_ERROR = "systematic-error"
    THINNED = "thinned"
    NO_CELL_LENGTH = "no-cell-length"
    UNNAMED_UNIT = "unnamed-unit"
    CLOSE_CONVERTED = "close-converted"

    # Single tracks
    NO_HYPOTHESIS_FITS = "no-hypothesis-fits"
    MISFIT_TRACKS = "misfit-tracks"
    IMPOSSIBLE_TRACKS = "impossible-tracks"
    UNREADABLE_TRACKS = "unreadable-tracks"
    OUT_OF_RANGE_TRACKS = "out-of-range-tracks"
    PAIRED_BY_NUMBER = "paired-by-number"
    PAIRED_BY_POSITION = "paired-by-position"

    # A photograph
    TRACK_NOT_FOUND = "track-not-found"
    SOLID_TRACK = "solid-track"
    UNRESOLVED_BUBBLES = "unresolved-bubbles"
    NOISY_TRACK = "noisy-track"
    CLIPPED_BACKGROUND = "clipped-background"
    MASKED_TRACK = "masked-track"
    PATH_MOVED = "path-moved"
    LONG_GAP = "long-gap"
    FEW_GAPS = "few-gaps"
    DENSITIES_DIFFER = "densities-differ"
    NO_PLATEAU = "no-plateau"
    LARGE_SYSTEMATIC = "large-systematic"
    WEAK_REFERENCE = "weak-reference"

    # A saved file that has no codes
    UNCODED = "uncoded"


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
        warning.code = str(code)  # plain text, as users print and save it
        return warning

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self)


Warnings = tuple[CodedWarning, ...]


def prefixed(prefix: str, warnings: Iterable[CodedWarning]) -> list[CodedWarning]:
    """Put words before each warning, to say which sample or which earlier result it is about."""
    return [CodedWarning(warning.code, prefix + warning) for warning in warnings]


def data_notes(notes: Iterable[str]) -> list[CodedWarning]:
    """Return the notes that came with the data as warnings."""
    return [CodedWarning(Code.DATA_NOTE, note) for note in notes]


def not_converged(remedy: str = "Fix a parameter or try a simpler law.") -> CodedWarning:
    """Return the warning of a fit that has not converged."""
    return CodedWarning(
        Code.NOT_CONVERGED, f"The fit did not converge, so do not use its numbers. {remedy}"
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
    codes = record.get("warning_codes", [Code.UNCODED] * len(texts))
    return tuple(CodedWarning(str(code), text) for code, text in zip(codes, texts, strict=True))
