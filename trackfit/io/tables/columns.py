"""The meaning of a table's columns: the role of each, its kind of run and its unit.

`recognize` infers the meaning from a name such as ``Gap length [mm]``. `Naming` applies that to a
whole header, and lets the caller override it with the option ``columns``.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.io import notation
from trackfit.io.notation import without_latex
from trackfit.io.settings import ColumnNames, Settings, option


def _by_word(words_by_meaning: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in words_by_meaning.items() for word in words.split()}


KINDS = _by_word({"blob": "blob blobs busy dark", "gap": "gap gaps idle blank"})
_ROLES = _by_word(
    {
        "length": (
            "length lengths len runlength duration länge laenge longueur lunghezza longitud длина"
        ),
        "count": "count counts entries events frequency freq occurrences anzahl content",
        "kind": "kind type state",
        "sample": "sample samples dataset",
        "track": "track tracks chrom chromosome contig",
        "low": "low lower lo xlow",
        "high": "high upper hi xhigh max",
        "start": "start begin from",
        "end": "end stop to",
        "stat": "stat",  # the statistical error of a count
    }
)
# These words name a column only where no plainer name does, and add nothing next to one.
_WEAK_ROLES = _by_word({"length": "size width cells k", "count": "n num number no nr"})
_FILLERS = {
    *("of", "in", "id", "name", "bin", "edge"),
    *("run", "runs", "period", "periods", "position", "pos", "time", "x"),
}
_KNOWN_WORDS = {*KINDS, *_ROLES, *_WEAK_ROLES, *_FILLERS}

# The roles of the columns that contain numbers, and of those that say how long a run is.
NUMERIC = {"length", "count", "low", "high", "start", "end", "window_start", "window_end"}
MEASURES = {"length", "low", "start"}
SKIP = "skip"  # the role of a column that is left out without a note
IN_CELLS = ("", units.CELL, "n", "steps", "bins")  # the units of lengths that are not physical

_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_WORD = re.compile(r"[^\W\d_]+|[0-9]+")
_GLUED_PREFIX = re.compile(r"^chrom(?=start|end)|^(?:n|num)(?=blob|gap)", re.IGNORECASE)
_GLUED_KIND = re.compile(r"^(blob|gap)(?=len|count|size)", re.IGNORECASE)
# What may stand beside a unit in its brackets, as in "(in units of mm)".
_AROUND_A_UNIT = {"in", "of", "unit", "units", "measured"}
_SAYS_CELLS = re.compile(r"[lL] ?/ ?h|1 cell ?=.*")
_LONGEST_NAME = 80  # characters; longer text is prose or data, and is not taken apart


class Column(NamedTuple):
    """A column of a table.

    Attributes
    ----------
    name
        As it is written in the header.
    role
        What it contains, such as "length" or "count". Empty if that is not known.
    kind
        "blob" or "gap", if it is about one kind of run.
    unit
        The unit in its name.
    weak
        Whether only a vague word, such as "size" or "n", gave the role.
    """

    name: str
    role: str = ""
    kind: str = ""
    unit: str = ""
    weak: bool = False

    @property
    def meaning(self) -> tuple[str, str]:
        """The role and the kind, which no two columns of a table should share."""
        return self.role, self.kind


# The meaning of one name


def words(text: str) -> list[str]:
    """Split a name such as ``nBlobs`` or ``gap_length`` into lower-case words."""
    spaced = _CAMEL_HUMP.sub(" ", notation.plain(without_latex(text)))
    return _WORD.findall(spaced.lower())


def kind_in(text: str) -> str:
    """Return the kind of run that a title mentions, if it mentions just one."""
    kinds = {KINDS[word] for word in words(text) if word in KINDS}
    if not kinds:  # as in "hblobs" or "ngaps"
        kinds = {kind for kind in ("blob", "gap") if re.search(rf"\b[hn]{kind}s?\b", text.lower())}
    return kinds.pop() if len(kinds) == 1 else ""


def without_kind(name: str) -> str:
    """Return the rest of a name, which is its sample: "pion" of ``pion/blobs``."""
    return re.sub("(?i)blobs?|gaps?|busy|idle", "", name).strip("/_- ")


def unit_in(text: str) -> str:
    """Return the unit in a label such as ``Länge [mm]``, ``length_um`` or ``l / mm``."""
    text = without_latex(text)
    bracketed = [_unit_in_brackets(inside) for inside in _BRACKETS.findall(text)]
    for unit in bracketed:
        if units.is_known(unit):
            return unit
    *before, last = re.split(r"[\s_/,.]+", _BRACKETS.sub(" ", text).strip())
    if before and units.is_known(last):
        return units.canonical(last)
    return bracketed[0] if bracketed else ""


def _unit_in_brackets(text: str) -> str:
    """Return the unit that words such as "number of cells" name, or else the words themselves."""
    named = [units.canonical(word) for word in text.split() if word.lower() not in _AROUND_A_UNIT]
    are_words = all(word.rstrip(".").isalpha() or word == "#" for word in named)
    if units.CELL in named and are_words and "per" not in named:
        return units.CELL
    if _SAYS_CELLS.fullmatch(text.strip()):
        return units.CELL
    if len(named) == 1 and units.is_known(named[0]):
        return named[0]
    return text.strip()


@lru_cache(maxsize=4096)
def recognize(name: str) -> Column:
    """Tell a column's role from its name. One unknown word leaves the role unknown.

    Examples
    --------
    >>> recognize("Gap length [mm]")
    Column(name='Gap length [mm]', role='length', kind='gap', unit='mm', weak=False)
    >>> recognize("nBlobs").meaning
    ('count', 'blob')
    >>> recognize("blobs_error").role
    ''
    """
    if len(name) > _LONGEST_NAME:
        return Column(name)
    unit = unit_in(notation.plain(name))
    found = words_without_unit(name, unit)
    kinds = {KINDS[word] for word in found if word in KINDS}
    roles = {_ROLES[word] for word in found if word in _ROLES}
    weak_roles = {_WEAK_ROLES[word] for word in found if word in _WEAK_ROLES}
    unknown = [word for word in found if word not in _KNOWN_WORDS]

    if unknown == ["window"] and roles in ({"start"}, {"end"}):
        return Column(name, f"window_{roles.pop()}", unit=unit)
    if roles & {"low", "high", "start", "end"}:  # "length low" is an edge
        roles.discard("length")
    candidates = roles or weak_roles
    if unknown or len(kinds) > 1 or len(candidates) > 1 or "%" in name:
        return Column(name, unit=unit)

    if candidates:
        (role,) = candidates
    elif kinds:  # "blobs" contains counts, and "blobs [mm]" contains lengths
        has_unit = units.is_known(unit) and "number of" not in name.lower()
        role = "length" if has_unit else "count"
    else:
        role = ""
    if found == ["cells"]:
        unit = units.CELL
    kind = next(iter(kinds), "")
    return Column(name, role, kind, unit, weak=not roles and not kinds)


def words_without_unit(name: str, unit: str) -> list[str]:
    """Split a name into words, and leave out its unit and what is in brackets."""
    bare = _BRACKETS.sub(" ", without_latex(name))
    found = words(_GLUED_KIND.sub(r"\1 ", _GLUED_PREFIX.sub("", bare)))
    unit_is_a_word = unit and unit_in(bare)
    if unit_is_a_word and len(found) > 1 and units.is_known(found[-1]):
        found.pop()
    return found


# The meaning of a whole header

NAMES_TO_SKIP = ("", "-", "_", "skip", "index")


class Naming:
    """The option ``columns``, in any of its three forms.

    Attributes
    ----------
    ordered
        All the columns in order, from ``"length,blobs,gaps"``.
    renamed
        Columns by their lower-case name in the file, from ``"blobs=Blasen"`` or a dict.
    unit
        The unit of the lengths, from ``"length[mm]"`` alone. That is an ordered column too, since
        the file may have no other.

    Examples
    --------
    >>> [column.meaning for column in Naming("blobs=Blasen").header(["Länge", "Blasen"])]
    [('length', ''), ('count', 'blob')]
    """

    def __init__(self, given: ColumnNames | None) -> None:
        entries = option_entries(given)
        self.renamed: dict[str, Column] = {}
        for entry in entries:
            if "=" in entry:
                role, _, name = entry.partition("=")
                self.renamed[name.strip().lower()] = _named_column(role)
        self.ordered = [_named_column(entry) for entry in entries if "=" not in entry]
        if self.renamed and self.ordered:
            raise InputError(
                "columns (--columns) mixes plain names with role=name pairs; use one form"
            )
        only_lengths = [column.role for column in self.ordered] == ["length"]
        self.unit = self.ordered[0].unit if only_lengths else ""

    def header(self, names: Sequence[str]) -> list[Column]:
        """Return the columns of a header. A role given to one column is taken from any other."""
        taken = {column.meaning for column in self.renamed.values()}
        columns = []
        for name in names:
            column = recognize(name)
            if chosen := self.renamed.get(name.lower()):
                column = chosen._replace(name=name, unit=chosen.unit or unit_in(name))
            elif column.meaning in taken:
                column = Column(name)
            columns.append(column)
        return [self._with_unit(column) for column in _resolve(columns)]

    def _with_unit(self, column: Column) -> Column:
        if self.unit and column.role in ("length", "low", "high"):
            return column._replace(unit=self.unit)
        return column


def override_names(
    columns: Sequence[Column], own_names: Sequence[str], name: str, settings: Settings
) -> list[Column]:
    """Lay the caller's columns over the file's own names, if it has any, keeping their units."""
    if not own_names:
        return list(columns)
    renamed = []
    for column, own_name in zip(columns, own_names, strict=True):
        own = recognize(own_name)
        if column.role != SKIP and own.role and own.meaning != column.meaning:
            settings.note(
                f"{name}: the column headed {notation.shown(own_name)} is read as {column.name}, "
                "as asked."
            )
        renamed.append(column._replace(unit=column.unit or unit_in(own_name)))
    return renamed


def option_entries(given: ColumnNames | None) -> Sequence[str]:
    """Return the option as a list of names or of role=name pairs."""
    if given is None:
        return []
    if isinstance(given, str):
        return given.split(",")
    if isinstance(given, Mapping):
        return [f"{role}={name}" for role, name in given.items()]
    if isinstance(given, Sequence) and all(isinstance(entry, str) for entry in given):
        return given
    raise InputError(
        f"columns is {given!r}; give names, as in {option('columns', 'length,blobs,gaps')}"
    )


def _named_column(name: str) -> Column:
    column = recognize(name.strip())
    if column.role:
        return column._replace(weak=False)
    if name.strip() in NAMES_TO_SKIP:
        return Column("", SKIP)
    raise InputError(
        f"columns (--columns): {notation.shown(name)} is not a known name. Use length, blobs, "
        "gaps, kind, count, sample, track, start or end, and _ for a column to skip"
    )


def _resolve(columns: Sequence[Column]) -> list[Column]:
    """Settle the names whose meaning depends on the other columns of the header."""
    sure_roles = {column.role for column in columns if not column.weak}
    lacks_low = "high" in sure_roles and "low" not in sure_roles
    has_lengths = any(column.role in MEASURES for column in columns)
    kinds_in_cells = {
        column.kind
        for column in columns
        if column.role == "length" and not column.weak and not _is_physical(column)
    }

    def settled(column: Column) -> Column:
        if lacks_low and "min" in words(column.name):  # beside "max", it does not mean minutes
            unit = "" if column.unit == "min" else column.unit
            return Column(column.name, "low", column.kind, unit)
        if column.name.lower() == "n" and "count" in sure_roles and not has_lengths:
            return Column(column.name, "length")
        if column.weak and column.role in sure_roles:
            return Column(column.name)
        if column.weak and column.role == "length" and "start" in sure_roles:
            return Column(column.name)
        if column.role == "length" and column.kind in kinds_in_cells and _is_physical(column):
            return Column(column.name, SKIP)  # the same lengths twice
        return column

    return [settled(column) for column in columns]


def _is_physical(column: Column) -> bool:
    return column.unit not in ("", units.CELL)
