"""Files, frames and histogram objects to data.

``read`` takes one source whole, ``read_samples`` takes several files, and ``stream`` takes raw
scans or pixel hits of any size piece by piece.
"""

import os
import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from numpy.typing import ArrayLike

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.data import Data, Histograms, Tracks
from trackfit.data.dips import Dips
from trackfit.data.hits import Hits
from trackfit.data.runs import join
from trackfit.io import formats, notation
from trackfit.io.hits import HitTable
from trackfit.io.scans import ScanChunk
from trackfit.io.settings import ColumnNames, Settings
from trackfit.io.sources import FileSource, Location, is_file, opened, split_part
from trackfit.io.tables import counts, tracks
from trackfit.io.tables.columns import kind_in
from trackfit.io.tables.counts import Selection, with_note
from trackfit.io.tables.table import Table, drop_remarks
from trackfit.io.uhi import UhiHistogram

if TYPE_CHECKING:
    import pandas as pd

    from trackfit.forms import DataOrSamples

DataSource: TypeAlias = (
    "FileSource | UhiHistogram | Mapping[str, ArrayLike] | pd.DataFrame | pd.Series"
)

_NO_TRACKS = "the file contains no tracks; write one track per line, as 0 and 1"

_COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)


def read(
    source: "DataSource | None" = None,
    h: float | str | None = None,
    *,
    pitch: float | str | None = None,
    dip: Dips | None = None,
    blobs: "DataSource | None" = None,
    gaps: "DataSource | None" = None,
    track_cells: int | None = None,
    columns: ColumnNames | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> "DataOrSamples":
    r"""Read histograms, scanned tracks or pixel hits. The content decides the format.

    Parameters
    ----------
    source
        A path, ``"-"`` for standard input, a file object, a pandas frame or a UHI histogram.
        ``file.root:name`` picks a histogram or a tree, and ``file.xlsx:name`` a sheet.
    h
        The cell length, in place of the file's. A number is in the file's unit; text such as
        ``"100um"`` is converted to it.
    pitch
        The side of a pixel, such as ``"0.0055cm"``, in place of the file's. It says that the source
        holds pixel hits, with the columns ``track``, ``x``, ``y`` and perhaps ``chip`` and ``dip``.
    dip
        The dip of whole tracks or of hits in degrees, in place of the file's: one angle, or one a
        track, as for `Tracks`.
    blobs, gaps
        In place of ``source``: a source for each kind of run, or for one only. A Series contains
        counts by length.
    track_cells
        The length of the tracks behind histograms, in place of the file's.
    columns
        Names for all columns in order (``"length,blobs,gaps"``, with ``_`` to skip one), roles for
        some of them (``"blobs=Blasen"``, or a dict), or only the unit of the lengths
        (``"length[mm]"``).
    encoding
        The code page of text that is not Unicode. It matters only to names.
    decimal
        ``"."`` or ``","``, for a file whose numbers, like 1.500, can be read both ways.

    Returns
    -------
    Histograms, Tracks, Hits or dict
        Histograms from counts, Tracks from raw scans or runs in order, and Hits where there is a
        pitch. Several samples come as a dict by name. The data's ``notes`` list every override and
        assumption.

    Raises
    ------
    InputError
        If the source cannot be read, or if a wrong guess would change the numbers. The message
        names the place and the remedy.

    See Also
    --------
    trackfit.write : The reverse.
    trackfit.scan_intervals : For measured start and end positions.

    Examples
    --------
    >>> import io
    >>> table = io.StringIO("length,blobs,gaps\n1,5,141\n2,48,106\n3+,480,286\n")
    >>> read(table, h="0.1mm").blobs.to_dict()
    {'1': 5, '2': 48, '3+': 480}

    Raw scans have one track per line, and may give ``h`` in a comment.

    >>> tracks = read(io.StringIO("# h = 0.1 mm\nT1 0011100\nT2 0100110\n"))
    >>> tracks.names, tracks.h, tracks.unit
    (('T1', 'T2'), 0.1, 'mm')
    """
    settings = Settings(
        h,
        pitch=pitch,
        dip=dip,
        track_cells=track_cells,
        columns=columns,
        encoding=encoding,
        decimal=decimal,
    )
    is_paired = blobs is not None or gaps is not None
    if is_paired and pitch is not None:
        raise InputError(
            "a pitch says that the data are pixel hits, which do not come as blobs= and gaps= "
            "(--blobs, --gaps); give them as the source (FILE), or h (--h) in place of the pitch"
        )
    if source is not None and not is_paired:
        samples = _read_source(source, settings)
    elif source is None and is_paired:
        selections = _one_kind(blobs, "blob", settings) + _one_kind(gaps, "gap", settings)
        _note_suspect_pair(blobs, gaps, selections, settings)
        samples = dict(counts.histograms(selections, settings))
    else:
        raise InputError(
            "give either a source (FILE), or blobs= and gaps= (--blobs, --gaps), and not both"
        )
    if len(samples) > 1:
        return cast("DataOrSamples", samples)
    (only,) = samples.values()
    return cast("DataOrSamples", only)


def read_samples(
    files: Sequence[PathLike],
    *,
    blobs: "DataSource | None" = None,
    gaps: "DataSource | None" = None,
    **options: Any,
) -> Data | dict[str, Data]:
    """Read each file as a sample named by its stem, or ``stem/sample`` where a file has several.

    With fewer than two files this is ``read``, whose options it takes.
    """
    if len(files) < 2 or blobs is not None or gaps is not None:
        return read(files[0] if files else None, blobs=blobs, gaps=gaps, **options)
    refuse_repeats(files)
    locations = [split_part(file) for file in files]
    samples: dict[str, Data] = {}
    for file, file_name in zip(files, _sample_names(locations), strict=True):
        found: Data | Mapping[str, Data] = read(file, **options)
        own_samples = found if isinstance(found, Mapping) else {"": found}
        for own_name, data in own_samples.items():
            name = f"{file_name}/{own_name}" if own_name else file_name
            samples[_unique_name(name, samples)] = data
    return _with_note_on_halves(samples)


def stream(
    source: DataSource, h: float | str | None = None, **options: Any
) -> Iterator[Tracks | Hits]:
    """Yield whole tracks a few megabytes at a time, from a file of any size.

    The options are those of ``read``. A table of runs in order comes in one piece. With a
    ``pitch`` the parts are Hits, and the rows of each track must be adjacent.
    """
    settings = Settings(h, **options)
    with opened_content(source, settings, whole=False) as content:
        if isinstance(content, list):
            yield _tracks_of_one_sample(content, settings)
        elif isinstance(content, HitTable):
            yield from content.parts()
        else:
            yield from _tracks_by_chunk(content, settings)


# One source


@contextmanager
def opened_content(
    source: object, settings: Settings, *, kind: str = "", whole: bool = True
) -> Iterator[formats.Content]:
    """Open any source, and yield its tables or its chunks of scans.

    ``kind`` is "blob" or "gap" for a source that was given as the blobs or as the gaps. Scans that
    are not to be kept ``whole`` have no limit on their size.
    """
    if is_file(source):
        with opened(source) as file:
            yield formats.from_file(file, settings, paired=bool(kind), whole=whole)
    else:
        name = f"the {kind}s" if kind else "the data"
        yield formats.from_memory(source, name, settings)


def _read_source(source: DataSource, settings: Settings) -> Mapping[str, Data | Hits]:
    """Return the samples of a source by name. Raw scans or hits are one, which has no name."""
    with opened_content(source, settings) as content:
        if isinstance(content, list):
            return _from_tables(content, settings)
        if isinstance(content, HitTable):
            return {"": content.whole()}
        chunks = list(content)
    if not chunks:
        raise InputError(_NO_TRACKS)
    names = [name for chunk in chunks for name in chunk.names]
    whole = ScanChunk(join([chunk.runs for chunk in chunks]), names)
    dips = [dip for chunk in chunks for dip in chunk.dips or ()]
    return {"": settings.make_tracks(whole.runs, whole.track_names(), dips=dips or None)}


def _one_kind(source: "DataSource | None", kind: str, settings: Settings) -> list[Selection]:
    """Return the tables of a source that was given as the blobs or as the gaps."""
    if source is None:
        return []
    with opened_content(source, settings, kind=kind) as content:
        if not isinstance(content, list) or any(map(tracks.lists_tracks, content)):
            raise InputError(
                f"{kind}s (--{kind}s) contains whole tracks, which have both kinds of run; give it "
                "as the source (FILE). If it is a list of lengths, say so with "
                'columns="length" (--columns length)'
            )
    for table in content:
        _prepare_columns(table)
    return [Selection(table, kind) for table in content]


def _from_tables(tables: list[Table], settings: Settings) -> dict[str, Data]:
    for table in tables:
        _prepare_columns(table)
    list_tracks = [tracks.lists_tracks(table) for table in tables]
    if all(list_tracks):
        return dict(tracks.from_tables(tables, settings))
    if any(list_tracks):
        raise InputError(
            f"{tables[0].name} mixes runs in order with histograms; give each its own file"
        )
    return dict(counts.histograms([Selection(table) for table in tables], settings))


def _prepare_columns(table: Table) -> None:
    """Take "from" and "to" beside counts as the edges of bins, and refuse measured intervals."""
    drop_remarks(table)
    roles = table.roles()
    if roles >= {"start", "end", "count"} and "length" not in roles:
        as_edge = {"start": "low", "end": "high"}
        table.columns = [
            column._replace(role=as_edge.get(column.role, column.role)) for column in table.columns
        ]
        return
    has_runs = "count" in roles or roles >= {"kind", "length"}
    if "start" in roles and not has_runs:
        raise InputError(
            f"{table.name} contains measured intervals, not runs. Scan them with "
            "trackfit.scan_intervals, or: "
            "trackfit intervals FILE --h STEP --s OFFSET --window START:END --out scans.txt"
        )


def _tracks_of_one_sample(tables: list[Table], settings: Settings) -> Tracks:
    for table in tables:
        _prepare_columns(table)
    found = "histograms, which do not tell tracks apart"
    if all(map(tracks.lists_tracks, tables)):
        first, *others = tracks.from_tables(tables, settings).values()
        if not others:
            return first
        found = "several samples"
    raise InputError(
        f"{tables[0].name} contains {found}; give the raw scans or the runs in order of one sample"
    )


def _tracks_by_chunk(chunks: Iterator[ScanChunk], settings: Settings) -> Iterator[Tracks]:
    tracks_before = 0
    earlier: dict[str, object] = {}
    for chunk in chunks:
        for name, value in {"h": settings.step(), "close": settings.close}.items():
            if earlier.setdefault(name, value) != value:
                raise InputError(
                    f"a line '# {name} = ...' comes after many tracks; "
                    "move it to the top of the file"
                )
        yield settings.make_tracks(chunk.runs, chunk.track_names(tracks_before), dips=chunk.dips)
        tracks_before += len(chunk.names)
    if not tracks_before:
        raise InputError(_NO_TRACKS)


# Several files: the names of their samples, and mistakes in pairing them


def refuse_repeats(files: Sequence[PathLike]) -> None:
    """Refuse a file that is given twice, under whatever name."""
    resolved = [(os.path.realpath(path), part) for path, part in map(split_part, files)]
    for file, location in zip(files, resolved, strict=True):
        if resolved.count(location) > 1:
            raise InputError(
                f"{file} is given twice, which would count its runs twice; give each file once"
            )


def _sample_names(locations: list[Location]) -> list[str]:
    """Name each file by its stem, and by its folder too where several have one stem."""
    stems = [part or Path(_COMPRESSED_SUFFIX.sub("", path)).stem for path, part in locations]
    uses = Counter(stems)
    names = []
    for location, stem in zip(locations, stems, strict=True):
        if location.path == "-":
            names.append("stdin")
        elif uses[stem] > 1:
            folder = Path(location.path).parent.name
            names.append(f"{folder}/{stem}".lstrip("/"))
        else:
            names.append(stem)
    return names


def _unique_name(name: str, taken: Container[str]) -> str:
    """Return the first of name, name-2, name-3 and so on that is not taken."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name}-{number}"
    return candidate


def _with_note_on_halves(samples: dict[str, Data]) -> dict[str, Data]:
    """Note a sample of only blobs beside one of only gaps, which are likely one sample's halves."""
    histograms = {name: data for name, data in samples.items() if isinstance(data, Histograms)}
    only_blobs = [name for name, data in histograms.items() if not data.gaps.total]
    only_gaps = [name for name, data in histograms.items() if not data.blobs.total]
    if not only_blobs or not only_gaps:
        return samples
    note = (
        f"{notation.shown(only_blobs[0])} contains only blobs and {notation.shown(only_gaps[0])} "
        "only gaps, and they are fitted as different samples. If they are of the same tracks, this "
        "fit is not what you want: give them as --blobs FILE --gaps FILE."
    )
    return samples | {only_blobs[0]: with_note(histograms[only_blobs[0]], note)}


def _note_suspect_pair(
    blobs: object, gaps: object, selections: Sequence[Selection], settings: Settings
) -> None:
    """Note files that do not say what they contain, if their names suggest a mistake."""
    unlabelled = set()
    for table, kind in selections:
        names_kinds = "kind" in table.roles() or any(column.kind for column in table.columns)
        if not table.kind and not names_kinds:
            unlabelled.add(kind)
    for kind, source in (("blob", blobs), ("gap", gaps)):
        if kind not in unlabelled or not isinstance(source, str | os.PathLike):
            continue
        name = Path(source).name
        if kind_in(name) not in ("", kind):
            settings.note(
                f"{notation.shown(name)} is read as the {kind}s, as asked; are the two swapped?"
            )
        elif kind == "gap" and isinstance(blobs, str | os.PathLike) and Path(blobs) == Path(source):
            settings.note(f"{notation.shown(name)} is read both as the blobs and as the gaps.")
