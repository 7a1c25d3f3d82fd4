"""A format that is not read, or a header that is out of reach, is refused by name."""

import io
import zipfile

import pytest

from tests.io.samples import TABLE, read
from trackfit import InputError


def archive(member):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as packed:
        packed.writestr(member, "")
    return file.getvalue()


CASES = {
    r"\.ods": archive("content.xml"),
    r"\.xlsb": archive("xl/workbook.bin"),
    "GFF": "##gff-version 3\nchr1\tsrc\texon\t101\t300\t.\t+\t.\tID=a\n",
    "GTF": 'chr1\tsrc\texon\t101\t300\t.\t+\t.\tgene_id "a";\n',
    "wiggle": "track type=wiggle_0\nfixedStep chrom=chr1 start=1 step=100\n0\n1\n1\n0\n",
    "VCF": "##fileformat=VCFv4.2\n",
    "YODA": "BEGIN YODA_HISTO1D_V2 /blobs\n",
    "HTML": "<!DOCTYPE html>\n<table><tr><td>1</td></tr></table>\n",
    "MATLAB": b"MATLAB 5.0 MAT-file\0",
    "limit of 200 lines.*line 251": "A remark\n" * 250 + TABLE,
    "limit of 10,000 lines": "# A remark\n" * 10_001 + TABLE,
}


@pytest.mark.parametrize("message", CASES)
def test_the_message_names_the_format_or_the_limit(message):
    with pytest.raises(InputError, match=message):
        read(CASES[message])
