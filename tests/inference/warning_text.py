"""Selects the warnings of a result by their code."""


def warning_text(result, code):
    """Return the words of all warnings with this code, or "" if there is none."""
    return " ".join(warning for warning in result.warnings if warning.code == code)
