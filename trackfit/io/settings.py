"""The settings of one reading: the caller's options, and those in the file's comments.

A comment such as ``# h = 0.1 mm`` may give ``h``, ``track_cells`` or ``close``; for pixel hits,
``pitch`` takes the place of ``h``. The caller's value overrides the file's. `Settings` combines the
two, and collects a note on every override and assumption, which the data then carry.
"""

import codecs
import json
import math
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import printable
from trackfit.data import Tracks, plausibility, units
from trackfit.data.dips import RIGHT_ANGLE, VALID_DIPS, Dips, degrees_in
from trackfit.data.runs import Runs, checked_close
from trackfit.io import notation

# The option ``columns``: names in order, as a list or between commas, or a name for each role.
ColumnNames = str | Sequence[str] | Mapping[str, str]

# These start comments that are never searched for settings. A warning joins the notes of the data.
NOTE = "# note:"
WARNING = "# warning:"


# Naming an option in a message


def option(keyword: str, value: str) -> str:
    """Name an option as it is written in Python and on the command line.

    Examples
    --------
    >>> print(option("columns", "length[mm]"))
    columns="length[mm]" (--columns 'length[mm]')
    """
    flag = "--" + keyword.replace("_", "-")
    return f"{keyword}={json.dumps(value, ensure_ascii=False)} ({flag} {shlex.quote(value)})"


def ambiguous(place: str, text: str) -> InputError:
    """Return the error for a number, such as 1.500, that can be read in two ways."""
    return InputError(
        f"{place}: in {notation.shown(text)} the mark may be a decimal mark or group thousands. "
        f"Name the file's decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
    )


# The cell length h, which is the scanner's step

UNIT_WORD = r"[^\W\d_]+"  # letters of any alphabet

# A number, perhaps with a unit.
_QUANTITY = re.compile(
    rf"""
    (?P<number>
        [-+]? [0-9]* [.,]? [0-9]+ (?:[.,][0-9]{{3}})* (?:[eE][-+]?[0-9]+)?
        | [0-9]+ \.
    )
    (?:
        # A unit in JSON quotes, as an unusual one is written.
        [ ] (?P<quoted> " (?:[^"\\]|\\.)* " ) $
        # A unit beside the number, or in the next cell of a spreadsheet.
        | (?: \s* | [,;] (?={UNIT_WORD}[,;\s]*$) ) \[? (?P<unit>{UNIT_WORD}) \b \]?
          (?! \s*[=^*] | \s*[0-9] )  # not the next setting, and not part of a formula
          (?! /(?:s|min|h)\b )  # not a speed
        # No unit: the line ends, or a remark or the next setting follows.
        | (?= \s* (?: $ | [;(\#"] | ,(?![0-9]) | [^\W\d]\w*\s*= ) )
    )
    """,
    re.VERBOSE,
)
_SAME_STEP = 1e-9  # relative: above the rounding of a conversion, and below any real difference
_STEP_WORDS = {"h": "the cell length h", "pitch": "the pitch"}


class Step(NamedTuple):
    """A cell length, and its unit if it has one.

    Examples
    --------
    >>> print(Step(100, "um").to("mm"))
    0.1 mm
    """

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
        converted = self.h * units.factor(self.unit, unit)
        return Step(float(f"{converted:.15g}"), unit)  # 15 digits drop the factor's rounding error

    def agrees(self, other: "Step") -> bool:
        """Tell whether two steps are the same length."""
        mine = self.to(other.unit)
        return other.unit in ("", mine.unit) and math.isclose(mine.h, other.h, rel_tol=_SAME_STEP)


def _step_from_argument(name: str, h: float | str, decimal: str | None) -> Step:
    """Return the step that the caller gave, as a number or as text such as ``"0.1mm"``."""
    if not isinstance(h, str):
        return Step(checks.positive(_STEP_WORDS[name], h), "")
    quantity = _QUANTITY.fullmatch(h.strip())
    if not quantity:
        raise InputError(
            f"{name} (--{name}) is {notation.shown(h)}; "
            "give a number, with or without a unit, such as 0.1mm"
        )
    return _step_from_text(name, quantity, f"{name} (--{name})", decimal)


def _step_from_text(
    name: str, quantity: re.Match[str], place: str, decimal: str | None, default_unit: str = ""
) -> Step:
    """Return the step in a match of ``_QUANTITY``."""
    number = quantity["number"]
    if decimal is None and "," not in number:
        decimal = "."
    try:
        value = notation.parse(number, decimal)
        if quantity["quoted"]:
            unit = json.loads(quantity["quoted"])
        else:
            unit = units.canonical(quantity["unit"] or default_unit)
    except notation.AmbiguousError:
        raise ambiguous(place, number) from None
    except ValueError:
        value = None
    if value is None or not 0 < value < math.inf:
        raise InputError(
            f"{place}: {_STEP_WORDS[name]} is {notation.shown(quantity[0])}; give a number above 0"
        )
    return Step(value, unit)


# The dip

DEGREES = r"°|deg(?:rees?)?"


def dip_in(text: str, place: str) -> float:
    """Return the angle in text such as ``12.5`` or ``12,5°``."""
    degrees = degrees_in(notation.plain(text))
    if degrees is None or not abs(degrees) < RIGHT_ANGLE:
        raise InputError(f"{place}: the dip is {notation.shown(text)}; {VALID_DIPS}")
    return degrees


# All the settings

_MOST_NOTES = 100  # every result repeats the notes, so a file's warnings may add only so many
_LONGEST_COMMENT = 2000  # characters; bounds the time that the patterns take on one line
_SHORTEST_TRACK = 3  # cells: a complete run needs a cell on either side

# A setting up to its value, as in "# h = ", "h [mm]: " or a spreadsheet's "track_cells;".
_KEY = re.compile(
    rf"""
    (?: ^[\#:%/!"'\s,;]* | [,;]\s* )  # at the start of the comment, or after another setting
    (?P<key> h | track[-_ ]?cells | close | dip | (?:pixel[-_ ]?)? (?P<pitch>pitch) ) \s?
    (?: [\[(] (?P<unit>{UNIT_WORD}) [\])] )?
    (?P<sign> [\s,;"]{{0,9}} [=:] [\s,;"]* | "? [\t,;]+ [ "]* (?=[0-9]) )
    """,
    re.IGNORECASE | re.VERBOSE,
)
# What may follow "close": a whole number of cells, and then the end of the setting.
_CLOSE_VALUE = re.compile(
    r"""(?P<cells> [0-9]{1,9} ) (?: \s?cells? )? [\s"]* (?: $ | ; | ,(?![0-9]) )""", re.VERBOSE
)
_SECOND_SIDE = re.compile(r"\s*(?:[x×*/]|by)\s*[0-9]")  # as in 50 um x 250 um
_FULL_WIDTH = re.compile("[！-～]+")


class Settings:
    """What one reading knows besides the rows.

    Paired files share one, so that either may give ``h``. The parameters are those of ``read``.

    Attributes
    ----------
    given_step, file_step
        The cell length that the caller gave, and the one in the file's comments, or None.
    given_dip
        The dip that the caller gave, or None.
    guessed_encoding
        Whether some text was not UTF-8, and was read as Windows-1252.
    holds_hits
        Whether the source is known to contain pixel hits. The steps are then their pitch.
    wants_intervals
        Whether the caller expects measured intervals, so that the source is not raw scans.

    Examples
    --------
    >>> settings = Settings("200um")
    >>> settings.comment("# h = 0.1 mm", "scans.txt, line 1")
    True
    >>> print(settings.step())
    0.2 mm
    >>> settings.notes()
    ["h = 0.2 mm is used, as asked, in place of the file's h = 0.1 mm."]
    """

    def __init__(
        self,
        h: float | str | None = None,
        *,
        pitch: float | str | None = None,
        dip: Dips | None = None,
        track_cells: int | None = None,
        columns: ColumnNames | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal (--decimal) is {decimal!r}; give '.' or ','")
        if encoding is not None:
            _check_encoding(encoding)
        self.given_dip = dip
        self.columns = columns
        self.encoding = encoding
        self.decimal = decimal
        self.holds_hits = pitch is not None
        self._options_of_scans = {"h (--h)": h, "track_cells (--track-cells)": track_cells}
        if self.holds_hits:
            self._refuse_options_of_scans("a pitch says that the data are pixel hits")
        step = pitch if self.holds_hits else h
        self.given_step = None
        if step is not None:
            mark = decimal if isinstance(step, str) else "."
            self.given_step = _step_from_argument(self._step_name, units.as_typed(step), mark)
        self._given_cells: int | None = None
        if track_cells is not None:
            self._given_cells = checks.whole("track_cells", track_cells, _SHORTEST_TRACK)

        self.file_step: Step | None = None
        self._file_cells: int | None = None
        self._file_close: int | None = None
        self._first_places: dict[str, str] = {}  # where the file first gave each setting
        self._notes_by_topic: dict[str, str] = {}
        self.guessed_encoding = False
        self.wants_intervals = False

    @property
    def _step_name(self) -> str:
        return "pitch" if self.holds_hits else "h"

    def _refuse_options_of_scans(self, cause: str) -> None:
        for name, value in self._options_of_scans.items():
            if value is not None:
                raise InputError(
                    f"{cause}, for which {name} means nothing; give only the side of a pixel, "
                    f"as in {option('pitch', '0.0055cm')}"
                )

    def require_pitch(self, name: str) -> None:
        """Refuse pixel hits that come without a pitch, or with the options of scans."""
        self._refuse_options_of_scans(f"{name} contains pixel hits")
        if self.given_step is None and self.file_step is None:
            raise InputError(
                f"{name} contains pixel hits, and their pitch is not known. Give the side of a "
                f"pixel to trackfit.read, as in {option('pitch', '0.0055cm')}, or in a line "
                "'# pitch = 0.0055 cm' above a file's header"
            )

    @staticmethod
    def gives_pitch(line: str) -> bool:
        """Tell whether a comment or a title sets the pitch."""
        keys = () if line.startswith((NOTE, WARNING)) else _KEY.finditer(line[:_LONGEST_COMMENT])
        return any(key["pitch"] for key in keys)

    def note(self, text: str, topic: str | None = None) -> None:
        """Record an assumption. Of the notes on one topic only the first is kept."""
        self._notes_by_topic.setdefault(topic or text, text)

    def note_encoding(self, names: Iterable[str]) -> None:
        """Record a guess at the encoding, if it shows in any of these names."""
        if self.guessed_encoding and not all(name.isascii() for name in names):
            self.note(
                "The file is not UTF-8, and was read as Windows-1252. If names look wrong, "
                f"give the right code page, such as {option('encoding', 'cp1251')}."
            )

    def notes(self, names: Iterable[str] = ()) -> list[str]:
        """Return the notes for data whose samples or tracks have these names."""
        self.note_encoding(names)
        return list(self._notes_by_topic.values())

    def comment(self, line: str, place: str) -> bool:
        """Take the settings from a comment or a title, and tell whether it had any."""
        line = line[:_LONGEST_COMMENT]
        if line.startswith(WARNING) and len(self._notes_by_topic) < _MOST_NOTES:
            self.note(line.removeprefix(WARNING).strip())
        if line.startswith((NOTE, WARNING)):
            return False
        line = _FULL_WIDTH.sub(lambda wide: notation.plain(wide[0]), line.strip())
        taken = [self._take_setting(key, line, place) for key in _KEY.finditer(line)]
        return any(taken)

    def _take_setting(self, key: re.Match[str], line: str, place: str) -> bool:
        """Take the value that follows a key, and tell whether there was one."""
        name = key["key"]
        if name.lower() == "dip":
            self.note_unused_dip(place)
            return False
        if self.holds_hits or key["pitch"]:  # each kind of data has its own settings
            return self.holds_hits and bool(key["pitch"]) and self._take_pitch(key, line, place)
        if name.lower() == "close":
            return self._take_close(key, line, place)
        value = _QUANTITY.match(line, key.end())
        if name in ("h", "H") and not self._is_step(key, value, place):
            return False
        if value is None:
            meant_as_setting = "=" in key["sign"] and key.start() == 0
            overridden = name == "h" and self.given_step is not None
            if meant_as_setting and not overridden:
                raise InputError(
                    f"{place}: cannot read the setting {notation.shown(line)}; "
                    "write it like '# h = 0.1 mm' or '# track_cells = 400'"
                )
            return False
        if name in ("h", "H"):
            self._take_step(key, value, place)
        else:
            self._take_track_cells(value, place)
        return True

    def _is_step(self, key: re.Match[str], value: re.Match[str] | None, place: str) -> bool:
        """Tell the cell length from a magnetic field or the like, and note an ambiguous one."""
        is_capital = key["key"] == "H"
        if value is None:
            return not is_capital and not units.is_other_quantity(key["unit"] or "")
        if value["quoted"]:
            return True
        unit = value["unit"] or key["unit"] or ""
        if units.is_length_or_time(unit) or not (unit or is_capital):
            return True
        if units.is_other_quantity(unit) or (is_capital and unit):
            return False
        if self.given_step is None:
            self.note(
                f"{place}: {key['key']} = {notation.shortened(value['number'])} is taken as the "
                "cell length, though it has no unit of length. If it is something else, start the "
                f"line with '{NOTE}'.",
                "ambiguous h",
            )
        return True

    def _take_pitch(self, key: re.Match[str], line: str, place: str) -> bool:
        value = _QUANTITY.match(line, key.end())
        if value and not _SECOND_SIDE.match(line, value.end()):
            unit = value["unit"] or key["unit"]
            if not unit or units.is_length_or_time(unit):
                self._take_step(key, value, place)
                return True
        if self.given_step is None:
            raise InputError(
                f"{place}: cannot read the setting {notation.shown(line)}; give the side of a "
                f"square pixel, like '# pitch = 0.0055 cm', or start the line with '{NOTE}'"
            )
        self.note(f"{place}: {notation.shown(line)} is left aside for the pitch that was given.")
        return False

    def _take_step(self, key: re.Match[str], value: re.Match[str], place: str) -> None:
        name = self._step_name
        step = _step_from_text(name, value, place, self.decimal, key["unit"] or "")
        first_place = self._first_places.setdefault(name, place)
        if self.file_step and not step.agrees(self.file_step):
            raise InputError(
                f"{place} gives {name} = {step}, but {first_place} gives {name} = {self.file_step}."
                " Data at different steps are different samples: give each its own file"
            )
        if self.file_step is None or not self.file_step.unit:
            self.file_step = step

    def _take_track_cells(self, value: re.Match[str], place: str) -> None:
        # A number of cells is whole, so three digits after a mark can only be thousands.
        decimal = "," if "." in value["number"] else "."
        cells = notation.parse(value["number"], decimal)
        unit = units.canonical(value["unit"] or units.CELL)
        if cells is None or not cells.is_integer() or unit != units.CELL:
            raise InputError(
                f"{place}: track_cells is {notation.shown(value[0])}; give a whole number of cells"
            )
        self._check_same("track_cells", cells, self._file_cells, place)
        self._file_cells = int(cells)

    def _take_close(self, key: re.Match[str], line: str, place: str) -> bool:
        """The word is common, so other text after it is a remark, unless "=" marks a setting."""
        value = None if key["unit"] else _CLOSE_VALUE.match(line, key.end())
        if value is None:
            if "=" in key["sign"] and key.start() == 0:
                raise InputError(
                    f"{place}: cannot read the setting {notation.shown(line)}; "
                    "give the longest closed gap in cells, like '# close = 2'"
                )
            return False
        try:
            close = checked_close(int(value["cells"]))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        self._check_same("close", close, self._file_close, place)
        self._file_close = close
        return True

    def note_unused_dip(self, place: str) -> None:
        """A comment cannot give the dip, since earlier releases read that file as flat."""
        if self.given_dip is None:
            text = f"{place}: a dip in a comment is not used. Give it as dip (--dip)."
            self.note(text, "dip remark")

    def _check_same(self, name: str, value: float, earlier: float | None, place: str) -> None:
        """Refuse a setting that the file has given another value before."""
        first_place = self._first_places.setdefault(name, place)
        if earlier not in (None, value):
            raise InputError(
                f"{place} gives {name} = {value:.12g}, but {first_place} gives {earlier}; "
                "correct one"
            )

    def dip(self, of_tracks: Dips | None = None) -> Dips | None:
        """Return the caller's dip, or else those that the tracks carry."""
        if self.given_dip is None:
            return of_tracks
        if of_tracks is not None:
            self.note("The dip that was given is used, as asked, in place of the file's.")
        return self.given_dip

    @property
    def close(self) -> int:
        """The length up to which the file says that gaps are closed, or cannot be trusted."""
        return self._file_close or 0

    def step(self, length_unit: str = "") -> Step:
        """Return the cell length in the file's unit: that of its own ``h``, or of its lengths."""
        if self.file_step is None:
            if self.given_step is not None:
                return self.given_step.to(length_unit)
            self.note(
                "No cell length h is given, so the unit is one cell. "
                "Set it with h= (--h) or '# h = 0.1 mm'."
            )
            return Step(1.0, units.CELL)

        own = self.file_step.to(self.file_step.unit or length_unit)
        if self.given_step is None:
            return own
        given = self.given_step.to(own.unit)
        if not given.agrees(own):
            name = self._step_name
            self.note(f"{name} = {given} is used, as asked, in place of the file's {name} = {own}.")
        return given

    def track_cells(self) -> int | None:
        """Return the length of the tracks behind histograms."""
        if self._given_cells and self._file_cells not in (None, self._given_cells):
            self.note(
                f"track_cells = {self._given_cells} is used, as asked, "
                f"in place of the file's {self._file_cells}."
            )
        return self._given_cells or self._file_cells

    def make_tracks(
        self,
        runs: Runs,
        names: Sequence[str] | None,
        length_unit: str = "",
        dips: Dips | None = None,
    ) -> Tracks:
        """Return runs as tracks, with the cell length and the notes of this reading."""
        if self._given_cells:
            self.note("track_cells is not used: whole tracks show their own lengths.")
        step = self.step(length_unit)
        dip = self.dip(dips)
        notes = self.notes(names or ()) + plausibility.notes_on_cells(runs)
        return Tracks(
            runs, step.h, unit=step.unit, names=names, notes=notes, close=self.close, dip=dip
        )


def _check_encoding(encoding: str) -> None:
    try:
        "".encode(encoding)  # refuses the codecs that are not for text, such as base64
        codecs.getincrementaldecoder(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"encoding (--encoding) is {encoding!r}; give a name such as cp1252"
        ) from None
