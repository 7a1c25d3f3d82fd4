"""The formats that are not read: how each shows itself, and what to do with it."""

import re
import zipfile

from trackfit.base.errors import InputError
from trackfit.io.sources import Source

_AS_BED = "convert it to BED, and scan that with trackfit intervals"

_BY_FIRST_BYTES = {
    rb"\x89PNG|\xff\xd8\xff|II[*+]\x00|MM\x00[*+]": (
        "a photograph; turn it into scans with trackfit scan"
    ),
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel file; save it as xlsx or CSV",
    rb"%PDF-": "a PDF file; copy the table into a text file",
    rb"\{\\rtf": "an RTF document; save it as plain text",
    rb"PAR1[\x00-\x1f]|\x89HDF|ARROW1": (
        "Parquet, Arrow or HDF5; give it as a pandas frame, or save it as CSV"
    ),
    rb"\x80[\x02-\x05]": (
        "a pickle, which can run code and is never opened; save the data as CSV or .npy"
    ),
    rb"MATLAB [57]\.": "a MATLAB file; save the data as CSV, with writematrix",
    rb"SQLite format 3\x00": "an SQLite database; export the table as CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\x00 ]": (
        "a zstd, 7z, RAR or tar archive; unpack it, and give the file that it holds"
    ),
    rb"BAM\x01|CRAM[\x01-\x04]": f"a BAM or CRAM file; {_AS_BED}",
    rb"\x26\xfc\x8f\x88|\xeb\xf2\x89\x87": f"a bigWig or bigBed file; {_AS_BED}",
}
_BY_TEXT = {
    r"^##gff-version|^(?:[^\t\n]+\t){3}[0-9]+\t[0-9]+\t[^\t\n]+\t[-+.?]\t[.012]\t[^\t\n]*$": (
        "GFF or GTF, whose rows are features of many types and count from 1. Keep the type that "
        "you want, write its columns 1, 4 and 5 as BED with 1 taken from each start, and scan that "
        "with trackfit intervals"
    ),
    r"\A##fileformat=VCF": f"a VCF file; {_AS_BED}",
    r"\A@(?:HD\tVN|SQ\tSN):": f"a SAM file; {_AS_BED}",
    r"^(?:fixed|variable)Step\s+chrom=": f"a wiggle file; {_AS_BED}",
    r"^(?:# )?BEGIN YODA_": "a YODA file; download the table as CSV or YAML",
    r"\A\s*<(?:\?xml|(?i:!doctype html|html|table))": "HTML or XML; save the table as CSV",
}
_BY_MEMBER = {
    r"content\.xml": "an OpenDocument file (.ods); save it as xlsx or CSV",
    r"xl/workbook\.bin": "a binary Excel workbook (.xlsb); save it as xlsx or CSV",
    r"Index/Document\.iwa": "a Numbers file; export it as xlsx or CSV",
    r"word/document\.xml": "a Word document; copy the table into a text file",
    r".*\.npy": "a zip archive of NumPy arrays (.npz); save the one array of cells with numpy.save",
}
_CHARACTERS_SEARCHED = 20_000


def refuse_binary(source: Source) -> None:
    """Refuse a file whose first bytes are those of a format that is not read."""
    for signature, description in _BY_FIRST_BYTES.items():
        if re.match(signature, source.head):
            raise InputError(f"{source.name} is {description}")


def refuse_text(head: str, name: str) -> None:
    """Refuse text that begins like a format that is not read."""
    for signature, description in _BY_TEXT.items():
        if re.search(signature, head[:_CHARACTERS_SEARCHED], re.MULTILINE):
            raise InputError(f"{name} is {description}")


def archive_refusal(archive: zipfile.ZipFile, name: str) -> InputError:
    """Return the refusal of a zip archive that is no xlsx workbook."""
    for member, description in _BY_MEMBER.items():
        if any(re.fullmatch(member, own) for own in archive.namelist()):
            return InputError(f"{name} is {description}")
    return InputError(
        f"{name} is a zip archive, not an xlsx workbook; unpack it, or save as xlsx, CSV or .npy"
    )
