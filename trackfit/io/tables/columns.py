"""What the name of a column says about it."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.io.settings import option
from trackfit.io.sources import numbers


def _by_word(groups: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in groups.items() for word in words.split()}


KINDS = _by_word({"blob": "blob blobs busy dark", "gap": "gap gaps idle blank"})
_ROLES = _by_word(
    {
        "length": "length lengths len runlength duration länge laenge longueur lunghezza longitud длина",
        "count": "count counts entries events frequency freq occurrences anzahl content",
        "kind": "kind type state",
        "sample": "sample samples dataset",
        "track": "track tracks chrom chromosome contig",
        "low": "low lower lo xlow",
        "high": "high upper hi xhigh max",
        "start": "start begin from",
        "end": "end stop to",
        "stat": "stat",
    }
)
# These words name a column only where no plainer name does, and add nothing next to one.
_WEAK = _by_word({"length": "size width cells k", "count": "n num number no nr"})
_FILLERS = {
    "of",
    "in",
    "run",
    "runs",
    "period",
    "periods",
    "id",
    "name",
    "bin",
    "edge",
    "position",
    "pos",
    "time",
    "x",
}
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
NUMERIC = {"length", "count", "low", "high", "start", "end", "window_start", "window_end"}


class Column(NamedTuple):
    """A column's name as written, its role (empty if unknown), the kind of run it is about, and its unit."""

    name: str
    role: str = ""
    kind: str = ""
    unit: str = ""
    weak: bool = False


def words(text: str) -> list[str]:
    """Split a name such as ``nBlobs`` or ``gap_length`` into lower-case words."""
    return re.findall(
        r"[^\W\d_]+|[0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", numbers.plain(text)).lower()
    )


def kind_in(text: str) -> str:
    """Return the kind of run that a title mentions, if it mentions just one."""
    found = {KINDS[word] for word in words(text) if word in KINDS}
    found = found or {
        kind for kind in ("blob", "gap") if re.search(rf"\b[hn]{kind}s?\b", text.lower())
    }
    return found.pop() if len(found) == 1 else ""


def unit_in(text: str) -> str:
    """Return the unit in a label such as ``Länge [mm]``, ``length_um`` or ``l / mm``."""
    text = re.sub(r"#mu ?|\$?\\mu\$? ?", "µ", text)  # as ROOT and LaTeX write it
    if match := _BRACKETS.search(text):
        return units.canonical(match[1].strip())
    last = re.split(r"[\s_/,.]+", text.strip())
    return units.canonical(last[-1]) if len(last) > 1 and units.is_known(last[-1]) else ""


@lru_cache(maxsize=4096)
def recognize(name: str) -> Column:
    """Tell a column's role from its name. One unknown word, as in ``blobs_error``, leaves it unknown."""
    if len(name) > 80:
        return Column(name)
    unit = unit_in(numbers.plain(name))
    found = words(re.sub(r"^chrom(?=Start|End)|^[nN](?=blobs|gaps)", "", _BRACKETS.sub(" ", name)))
    if unit and len(found) > 1 and units.is_known(found[-1]) and not _BRACKETS.search(name):
        found.pop()
    kinds = {KINDS[word] for word in found if word in KINDS}
    roles = {_ROLES[word] for word in found if word in _ROLES}
    weak = {_WEAK[word] for word in found if word in _WEAK}
    unknown = [
        word
        for word in found
        if not any(word in known for known in (KINDS, _ROLES, _WEAK, _FILLERS))
    ]
    if unknown == ["window"] and roles in ({"start"}, {"end"}):
        return Column(name, f"window_{roles.pop()}", unit=unit)
    if roles & {"low", "high", "start", "end"}:
        roles.discard("length")
    if unknown or len(kinds) > 1 or len(roles or weak) > 1 or "%" in name:
        return Column(name, unit=unit)
    role = next(iter(roles or weak), "count" if kinds else "")
    if role == "count" and kinds and not roles | weak and units.is_known(unit):
        role = "length"  # "blobs [mm]"
    if found == ["cells"]:
        unit = units.CELL
    return Column(name, role, next(iter(kinds), ""), unit, weak=not roles and not kinds)


def resolve(found: Sequence[Column]) -> list[Column]:
    """Settle the names that depend on their neighbours."""
    strong = {column.role for column in found if not column.weak}
    has_lengths = any(column.role in ("length", "low", "start") for column in found)
    in_cells = {
        c.kind for c in found if c.role == "length" and not c.weak and c.unit in ("", units.CELL)
    }
    settled = []
    for column in found:
        if "high" in strong and "low" not in strong and "min" in words(column.name):
            column = Column(
                column.name, "low", column.kind, "" if column.unit == "min" else column.unit
            )
        elif column.name.lower() == "n" and not has_lengths and "count" in strong:
            column = Column(column.name, "length")
        elif column.weak and (
            column.role in strong or (column.role == "length" and "start" in strong)
        ):
            column = Column(column.name)
        elif (
            column.role == "length"
            and column.kind in in_cells
            and column.unit not in ("", units.CELL)
        ):
            column = Column(column.name, "skip")  # the same lengths twice
        settled.append(column)
    return settled


class Naming:
    """The ``columns`` option: names for all columns in order, ``role=name`` pairs, or only the unit of the lengths."""

    def __init__(self, given: Any) -> None:
        if isinstance(given, Mapping):
            given = [f"{role}={name}" for role, name in given.items()]
        entries = given.split(",") if isinstance(given, str) else [] if given is None else given
        if not isinstance(entries, Sequence) or not all(
            isinstance(entry, str) for entry in entries
        ):
            raise InputError(
                f"columns is {given!r}; give names, as in {option('columns', 'length,blobs,gaps')}"
            )
        pairs = [entry.partition("=") for entry in entries]
        self.renamed = {
            name.strip().lower(): self._checked(role) for role, sign, name in pairs if sign
        }
        self.ordered = [self._checked(entry) for entry in entries if "=" not in entry]
        if self.renamed and self.ordered:
            raise InputError(
                "columns (--columns) mixes plain names with role=name pairs; use one form"
            )
        self.unit = (
            self.ordered[0].unit if [column.role for column in self.ordered] == ["length"] else ""
        )

    @staticmethod
    def _checked(name: str) -> Column:
        column = recognize(name.strip())._replace(weak=False)
        if not column.role and name.strip() not in ("", "-", "_", "skip", "index"):
            raise InputError(
                f"columns (--columns): {numbers.shown(name)} is not a known name. Use length, blobs, gaps, kind, "
                "count, sample, track, start or end, and _ for a column to skip"
            )
        return column if column.role else Column("", "skip")

    def header(self, names: Sequence[str]) -> list[Column]:
        """Return the columns of a header. A role given to one column is taken from any other."""
        taken = {column[1:3] for column in self.renamed.values()}
        found = []
        for name in names:
            column = recognize(name)
            if chosen := self.renamed.get(name.lower()):
                column = chosen._replace(name=name, unit=chosen.unit or unit_in(name))
            elif column[1:3] in taken:
                column = Column(name)
            found.append(column)
        return [
            c._replace(unit=self.unit or c.unit) if c.role in ("length", "low", "high") else c
            for c in resolve(found)
        ]
