"""Names and units as they are typeset, in LaTeX or in ROOT's dialect of it, to plain text."""

import re

_SYMBOLS = {
    "mu": "µ",
    "upmu": "µ",
    "textmu": "µ",
    "micro": "µ",
    "um": "µm",
    "milli": "m",
    "centi": "c",
    "nano": "n",
    "metre": "m",
    "meter": "m",
    "ell": "length ",
    "geq": "≥",
    "ge": "≥",
    "leq": "≤",
    "le": "≤",
    "gt": ">",
    "lt": "<",
    "times": "×",
}
_STYLES = {
    *("mathrm", "mathit", "mathbf", "mathsf", "text", "textrm", "textit", "textbf", "mbox"),
    *("rm", "it", "bf", "left", "right", "si", "unit"),
}
_COMMAND = re.compile(r"\\([A-Za-z]+) ?")
_ROOT_MICRO = re.compile("#mu ?")
_SPACE = re.compile(r"\\[,;:! ]|~")
_MARKUP = re.compile("[${}]")
_DETACHED_MICRO = re.compile(r"µ +(?=[ms]\b)")


def without_latex(text: str) -> str:
    r"""Return a label as it would be typed plainly. Any other text stays as it is.

    Examples
    --------
    >>> without_latex(r"$N_{\mathrm{blobs}}$"), without_latex(r"l [$\mu\,\text{m}$]")
    ('N_blobs', 'l [µm]')
    """
    text = _ROOT_MICRO.sub("µ", text)
    if "\\" not in text and "$" not in text and "_{" not in text:
        return text
    text = _COMMAND.sub(_plain_command, _SPACE.sub(" ", text))
    text = _MARKUP.sub("", text).replace("\\%", "%").replace("\\_", "_")
    return _DETACHED_MICRO.sub("µ", text).strip()


def _plain_command(command: re.Match[str]) -> str:
    name = command[1]
    if name in _STYLES:
        return ""
    return _SYMBOLS.get(name, name)
