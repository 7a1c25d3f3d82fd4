"""The scan of a photograph as one HTML page, which holds no script and needs no network."""

import base64
import io
from collections.abc import Iterable
from html import escape
from importlib import resources

from trackfit.base.display import card_of
from trackfit.base.files import PathLike, write_text
from trackfit.base.text import printable
from trackfit.photo.overlay import overlay
from trackfit.photo.result import PhotoScan
from trackfit.report import provenance

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CAPTION = (
    "The paths on the photograph; g against the threshold, which should be flat around the scan; "
    "and each track straightened, with its blobs, its grey profile and its threshold."
)


def write_scan_report(
    result: PhotoScan, path: PathLike, *, command: str, files: Iterable[PathLike]
) -> None:
    """Write the densities and warnings of a scan, its overlay, and what is needed to repeat it."""
    picture = io.BytesIO()
    overlay(result).savefig(picture, format="png")
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    facts = [("Command", command), *provenance.file_facts(files)]
    terms = "".join(
        f"<div><dt>{escape(printable(name))}</dt><dd>{escape(printable(value))}</dd></div>"
        for name, value in facts
    )
    style_sheet = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        "<title>trackfit: Scan of a photograph</title>",
        f"<style>\n{style_sheet}</style></head><body>",
        "<h1>Scan of a photograph</h1>",
        f"<section>{card_of(result).html(warnings=True, labelled=True)}</section>",
        f"<section><h2>Overlay</h2><p>{_CAPTION}</p>",
        f'<img alt="{_CAPTION}" style="width:100%" src="{source}"></section>',
        f"<section><h2>Repeat</h2><dl>{terms}</dl></section>",
        "</body></html>\n",
    ]
    write_text(path, "\n".join(lines))
