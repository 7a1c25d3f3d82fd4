"""The words on a plot. A user's names are drawn as they are, and never read as markup."""

from typing import Any

import matplotlib as mpl
from matplotlib import font_manager

from trackfit.base.text import latex_safe, printable
from trackfit.results.estimates import UNDETERMINED
from trackfit.results.gof import UNTESTED

NOT_CONVERGED = "NOT converged"

_LONGEST_NAME = 28  # characters; a longer name would crowd out the panel that it labels


def plain(name: object) -> str:
    """Return a user's name in a form that matplotlib draws as it is, and that is not too long."""
    return drawable(_shortened(printable(name)))


def drawable(text: str) -> str:
    """Return text of any length in a form that matplotlib draws as it is."""
    text = _in_known_glyphs(printable(text))
    if mpl.rcParams["text.usetex"]:
        return latex_safe(text)
    if mpl.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    if text.startswith("_"):  # a legend would drop this label
        return f" {text}"
    return text


def _shortened(text: str) -> str:
    """Cut the middle out of a long name, since names often differ only at their ends."""
    if len(text) <= _LONGEST_NAME:
        return text
    head = _LONGEST_NAME // 2 - 2
    tail = _LONGEST_NAME // 2 - 1
    return f"{text[:head]}...{text[-tail:]}"


def _in_known_glyphs(text: str) -> str:
    """Write each character that the style's fonts lack as its code."""
    if text.isascii():
        return text
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        for family in mpl.rcParams["font.family"]
    ]

    def drawn(character: str) -> str:
        if any(font.get_char_index(ord(character)) for font in fonts):
            return character
        return character.encode("unicode_escape").decode()

    return "".join(map(drawn, text))


def percent(level: float) -> str:
    """Write a confidence level. One standard deviation is written as 68%."""
    return plain(f"{100 * level:.3g}%".replace("68.3", "68"))


def axis_label(name: str, unit: str, status: str = "") -> str:
    """Name a quantity with its unit, and say so if the data do not determine it."""
    label = plain(name)
    if unit:
        label += f" ({plain(unit)})"
    if status == UNDETERMINED:
        label += ", undetermined"
    return label


def with_warning(label: str, result: Any, separator: str = ", ") -> str:
    """Mark the label of a result that has not converged, or whose model fits poorly."""
    warning = getattr(result, "gof", UNTESTED).warning_label if result.converged else NOT_CONVERGED
    return f"{label}{separator}{warning}" if warning else label
