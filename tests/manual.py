"""The pages of the manual, and the examples in them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]

_CODE = re.compile(
    r"""
    ^```(?P<language>\w*)\n(?P<fenced>(?s:.*?))^```
    | ^[ ]{4}(?P<indented>\S.*)$
    | `(?P<inline>[^`]+)`
    """,
    re.MULTILINE | re.VERBOSE,
)
_SHELL_LANGUAGES = ("", "sh", "console")
_PROGRAMS = ("trackfit ", "python ", "python3 ", "pip ", "source ")


class Example(NamedTuple):
    language: str  # "python" for a block of it, "shell" for one command, or "output"
    code: str


def examples(page: Path) -> Iterator[Example]:
    """Yield a page's examples in order: from fenced blocks, indented lines and running text."""
    text = page.read_text(encoding="utf-8")
    for match in _CODE.finditer(re.sub(r" \\\n +", " ", text)):
        language = match["language"]
        if language == "python":
            yield Example("python", match["fenced"])
        elif language in _SHELL_LANGUAGES:
            for line in match["fenced"].splitlines():
                yield Example("shell", line.removeprefix("$ "))
        elif language is None:
            code = " ".join((match["indented"] or match["inline"]).split())
            if code.startswith(_PROGRAMS):
                yield Example("shell", code)
        elif language != "text":
            raise ValueError(f"{page.name} has a block of {language}, which no test runs")
        elif match.string[: match.start()].endswith("```\n\n"):  # directly under an example
            yield Example("output", match["fenced"])


def shows(shown: str, printed: str) -> bool:
    """Tell whether an excerpt has lines of an output, in order. "..." stands for any text."""
    pieces = [re.escape(piece.strip("\n")) for piece in shown.split("...")]
    return re.search("^" + ".*".join(pieces) + "$", printed, re.MULTILINE | re.DOTALL) is not None
