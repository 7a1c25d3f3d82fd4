"""BED and bedGraph files: recognizing them, and finding their columns.

Such a file has a row for each interval: a chromosome, a start from 0 and an end, in base pairs. It
need not have a header. Lines for the genome browser may stand above and among the rows.
"""

import re
from collections.abc import Sequence
from itertools import islice

from trackfit.base.errors import InputError
from trackfit.io import notation
from trackfit.io.lines import SEPARATORS, content, split
from trackfit.io.settings import Settings
from trackfit.io.tables.columns import KINDS, SKIP, Column
from trackfit.io.tables.delimited import LONGEST_HEADER, Header

_ROWS_JUDGED = 30  # the first rows decide, so that a long file takes no longer to recognize

_POSITION_COLUMNS = [
    Column("chrom", "track"),
    Column("start", "start", unit="bp"),
    Column("end", "end", unit="bp"),
]
_FURTHER_NAMES = (
    *("name", "score", "strand", "thickStart", "thickEnd", "itemRgb"),
    *("blockCount", "blockSizes", "blockStarts"),
)
_BROWSER_LINE = re.compile(
    r"""
    [\s"]*
    (?: track \s+ \w+= | browser \s+ (?:position|hide|dense|pack|squish|full|pix) \b )
    """,
    re.VERBOSE | re.IGNORECASE,
)
_SUFFIX = re.compile(
    r"\.(?:bed[0-9]*|(?P<graph>bedgraph|bdg|bg)|(?:narrow|broad|gapped)peak)(?:\.\w+)?$",
    re.IGNORECASE,
)
_GRAPH_TYPE = re.compile(r'type="*bedgraph', re.IGNORECASE)
_CHROMOSOME = re.compile("chr", re.IGNORECASE)


def take_browser_lines(lines: list[str]) -> list[str]:
    """Return the lines such as ``track name=reads``, and leave empty ones in their place."""
    taken = []
    for index, line in enumerate(lines):
        if _BROWSER_LINE.match(line):
            taken.append(line)
            lines[index] = ""
    return taken


def declared_format(name: str, browser_lines: Sequence[str], settings: Settings) -> str:
    """Return "BED" or "bedGraph" if a file's suffix or its lines for the browser say so."""
    data_sets = [line for line in browser_lines if "=" in line]
    graphs = [line for line in data_sets if _GRAPH_TYPE.search(line)]
    if 0 < len(graphs) < len(data_sets):
        raise InputError(f"{name} contains both BED and bedGraph tracks; give each its own file")
    if len(data_sets) > 1:
        settings.note(
            f"{name} has {len(data_sets)} 'track' lines. The intervals below all of them are laid "
            "over each other; if they are different samples, give each its own file."
        )
    suffix = _SUFFIX.search(name)
    if graphs or (suffix and suffix["graph"]):
        return "bedGraph"
    return "BED" if suffix or browser_lines else ""


def header(lines: Sequence[str], name: str, settings: Settings, *, sure: bool) -> Header | None:
    """Return the header that a file without one would have, if the file is BED.

    If it has to be ``sure``, its rows alone do not do: they might be scans, as positions such as
    10001000 are made of 0 and 1.
    """
    candidates = list(islice(content(lines), _ROWS_JUDGED))
    for separator in SEPARATORS:
        rows = _rows_with_positions(lines, candidates, separator)
        if len(rows) > len(candidates) / 2:
            break
    else:
        return None

    if not _SUFFIX.search(name):
        are_chromosomes = all(_CHROMOSOME.match(row[0]) for row in rows.values())
        shows_by_layout = separator == "\t" and not sure
        if not all(map(_is_strict, rows.values())) or not (are_chromosomes or shows_by_layout):
            return None
        settings.note(
            f"{name} has no header, and is read as BED: a name, a start and an end in base pairs."
        )

    def is_row(index: int) -> bool:
        """Count a row with one mistyped position too, so that it is refused and not skipped."""
        positions = _positions(split(lines[index], separator))
        return index in rows or any(map(notation.is_number, positions))

    further_count = max(map(len, rows.values())) - len(_POSITION_COLUMNS)
    further_names = [*_FURTHER_NAMES, *[""] * further_count][:further_count]
    columns = _POSITION_COLUMNS + [Column(further, SKIP) for further in further_names]
    return Header(columns, separator, body=next(filter(is_row, candidates)))


def _positions(row: list[str]) -> list[str]:
    """Return the cells of the start and the end, as far as the row has them."""
    return row[1:3]


def _rows_with_positions(
    lines: Sequence[str], candidates: list[int], separator: str
) -> dict[int, list[str]]:
    """Return the cells, by index, of the lines that have a name and then two numbers."""
    rows = {}
    for index in candidates:
        row = split(lines[index][:LONGEST_HEADER], separator)
        if len(row) >= len(_POSITION_COLUMNS) and all(map(notation.is_number, _positions(row))):
            rows[index] = row
    return rows


def _is_strict(row: list[str]) -> bool:
    """Tell whether a row is a name and two rising whole numbers, and cannot be one of counts."""
    track, start, end, *_ = row
    if track.lower() in KINDS or track[:1].isdigit():
        return False
    whole = all(cell.isascii() and cell.isdigit() for cell in (start, end))
    is_padded = any(cell.startswith("0") and cell != "0" for cell in (start, end))  # as scans are
    return whole and not is_padded and int(start) <= int(end)
