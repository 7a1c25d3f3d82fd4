"""The caller's options, the settings in a file's comments, and the notes on how the two were combined."""

import codecs
import json
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import printable
from trackfit.data import units
from trackfit.io.sources import numbers

# These start comments that are never searched for settings. A warning joins the notes of the data.
NOTE, WARNING = "# note:", "# warning:"
_MOST_NOTES = 100

_UNIT = r"[^\W\d_]+"
_KEY = re.compile(
    rf"""(?:^[#:%/!"'\s,;]*|[,;]\s*)(?P<key>h|track[-_ ]?cells)\s?(?:[\[(](?P<unit>{_UNIT})[\])])?"""
    r"""(?P<sign>[\s,;"]{0,9}[=:][\s,;"]*|"?[\t,;]+[ "]*(?=[0-9]))""",
    re.IGNORECASE,
)
_VALUE = re.compile(
    r"(?P<number>[-+]?[0-9]*[.,]?[0-9]+(?:[.,][0-9]{3})*(?:[eE][-+]?[0-9]+)?|[0-9]+\.)"
    rf"""(?:\ (?P<quoted>"(?:[^"\\]|\\.)*")$"""
    rf"""|(?:\s*|[,;](?={_UNIT}[,;\s]*$))\[?(?P<unit>{_UNIT})\b\]?(?!\s*[=^*]|\s*[0-9])"""
    r"""|(?=\s*(?:$|[;(#"]|,(?![0-9])|[^\W\d]\w*\s*=)))"""
)
_LONGEST_COMMENT = 2000


class Step(NamedTuple):
    """A cell length, and its unit if it has one."""

    h: float
    unit: str

    def __str__(self) -> str:
        return f"{self.h:.12g} {printable(self.unit)}".rstrip()

    def to(self, unit: str) -> "Step":
        """Convert where that is possible. A bare number is taken to be in ``unit`` already."""
        if not self.unit:
            return Step(self.h, unit)
        if self.unit == unit or not units.convertible(self.unit, unit):
            return self
        return Step(float(f"{self.h * units.factor(self.unit, unit):.15g}"), unit)

    def agrees(self, other: "Step") -> bool:
        """Tell whether two steps are the same length."""
        mine = self.to(other.unit)
        return other.unit in ("", mine.unit) and math.isclose(mine.h, other.h, rel_tol=1e-9)


def option(keyword: str, value: str) -> str:
    """Name an option as it is written in Python and on the command line."""
    typed = f'"{value}"' if re.search(r"[\[ ]", value) else value
    return f'{keyword}="{value}" (--{keyword.replace("_", "-")} {typed})'


def ambiguous(place: str, text: str) -> InputError:
    """Return the refusal of a number that can be read in two ways."""
    return InputError(
        f"{place}: in {numbers.shown(text)} the mark may be a decimal mark or group thousands. "
        f"Name the file's decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
    )


class Settings:
    """What one reading knows besides the rows. Paired files share one, so that either may give ``h``."""

    def __init__(
        self,
        h: Any = None,
        *,
        track_cells: int | None = None,
        columns: Any = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal (--decimal) is {decimal!r}; give '.' or ','")
        if encoding is not None:
            try:
                "".encode(encoding)
                codecs.getincrementaldecoder(encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"encoding (--encoding) is {encoding!r}; give a name such as cp1252"
                ) from None
        self.columns, self.encoding, self.decimal = columns, encoding, decimal
        self.given_step = None if h is None else self._given(h)
        self._given_cells = (
            None if track_cells is None else checks.whole("track_cells", track_cells, 3)
        )
        self.file_step: Step | None = None
        self._file_cells: int | None = None
        self._places: dict[str, str] = {}
        self._notes: dict[str, str] = {}
        self.guessed_encoding = False

    def _given(self, h: Any) -> Step:
        if not isinstance(h, str):
            return Step(checks.positive("the cell length h", h), "")
        match = _VALUE.fullmatch(h.strip())
        if not match:
            raise InputError(
                f"h (--h) is {numbers.shown(h)}; give a number, with or without a unit, such as 0.1mm"
            )
        return self._step(match, "h (--h)")

    def _step(self, match: re.Match[str], place: str, unit: str | None = None) -> Step:
        text = match["number"]
        try:
            value = numbers.parse(text, self.decimal or (None if "," in text else "."))
            unit = (
                json.loads(match["quoted"])
                if match["quoted"]
                else units.canonical(match["unit"] or unit or "")
            )
        except numbers.AmbiguousError:
            raise ambiguous(place, text) from None
        except ValueError:
            value = None
        if value is None or not 0 < value < math.inf:
            raise InputError(
                f"{place}: the cell length is {numbers.shown(match[0])}; give a number above 0"
            )
        return Step(value, unit or "")

    def note(self, text: str, topic: str | None = None) -> None:
        """Record an assumption. Of the notes on one topic only the first is kept."""
        self._notes.setdefault(topic or text, text)

    def notes(self, names: Iterable[str] = ()) -> list[str]:
        """Return the notes, with one on the encoding if a guess at it shows in any of these names."""
        if self.guessed_encoding and not all(map(str.isascii, names)):
            self.note(
                "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give the right code page, "
                f"such as {option('encoding', 'cp1251')}."
            )
        return list(self._notes.values())

    def comment(self, line: str, place: str) -> bool:
        """Take ``h`` and ``track_cells`` from a comment or a title, and tell whether it had either."""
        if line.startswith(WARNING) and len(self._notes) < _MOST_NOTES:
            self.note(line[len(WARNING) : _LONGEST_COMMENT].strip())
        if line.startswith((NOTE, WARNING)):
            return False
        line = re.sub(
            "[！-～]+", lambda wide: numbers.plain(wide[0]), line[:_LONGEST_COMMENT].strip()
        )
        found = False
        for key in _KEY.finditer(line):
            value = _VALUE.match(line, key.end())
            if key["key"] == "H" and not (value and units.is_known(value["unit"] or units.CELL)):
                continue  # a magnetic field, most likely
            if value and key["key"] in "hH":
                self._declare_step(self._step(value, place, key["unit"]), place)
            elif value:
                self._declare_cells(value, place)
            elif (
                "=" in key["sign"]
                and not key.start()
                and not (key["key"] == "h" and self.given_step)
            ):
                raise InputError(
                    f"{place}: cannot read the setting {numbers.shown(line)}; "
                    "write it like '# h = 0.1 mm' or '# track_cells = 400'"
                )
            found = found or bool(value)
        return found

    def _declare_step(self, step: Step, place: str) -> None:
        first = self._places.setdefault("h", place)
        if self.file_step and not step.agrees(self.file_step):
            raise InputError(
                f"{place} gives h = {step}, but {first} gives h = {self.file_step}. "
                "Scans at different steps are different samples: give each its own file"
            )
        if not (self.file_step and self.file_step.unit):
            self.file_step = step

    def _declare_cells(self, value: re.Match[str], place: str) -> None:
        # A number of cells is whole, so three digits after a mark can only be thousands.
        cells = numbers.parse(value["number"], "," if "." in value["number"] else ".")
        if (
            cells is None
            or not cells.is_integer()
            or units.canonical(value["unit"] or units.CELL) != units.CELL
        ):
            raise InputError(
                f"{place}: track_cells is {numbers.shown(value[0])}; give a whole number of cells"
            )
        first = self._places.setdefault("track_cells", place)
        if self._file_cells not in (None, cells):
            raise InputError(
                f"{place} gives track_cells = {cells:.0f}, but {first} gives {self._file_cells}; correct one"
            )
        self._file_cells = int(cells)

    def step(self, length_unit: str = "") -> Step:
        """Return the cell length in the file's unit: that of its own ``h``, or else that of its lengths."""
        own = self.file_step and self.file_step.to(self.file_step.unit or length_unit)
        if self.given_step is None:
            if own is None:
                self.note(
                    "No cell length h is given, so the unit is one cell. Set it with h= (--h) or '# h = 0.1 mm'."
                )
            return own or Step(1.0, units.CELL)
        step = self.given_step.to(own.unit if own else length_unit)
        if own and not step.agrees(own):
            self.note(f"h = {step} is used, as asked, in place of the file's h = {own}.")
        return step

    def track_cells(self) -> int | None:
        """Return the length of the tracks behind histograms."""
        if self._given_cells and self._file_cells not in (None, self._given_cells):
            self.note(
                f"track_cells = {self._given_cells} is used, as asked, in place of the file's {self._file_cells}."
            )
        return self._given_cells or self._file_cells

    def for_tracks(self, names: Iterable[str] | None, length_unit: str = "") -> dict[str, Any]:
        """Return the keywords of ``Tracks``."""
        if self._given_cells:
            self.note("track_cells is not used: whole tracks show their own lengths.")
        h, unit = self.step(length_unit)
        return {"h": h, "unit": unit, "names": names, "notes": self.notes(names or ())}
