"""One description of a result, shown alike in a terminal, a notebook, a report and LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from trackfit.base.text import latex_safe, printable

# The last two keep Jupyter from typesetting a name that contains dollar signs.
_HTML_CLASSES = "trackfit tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True)
class Card:
    """What a reader sees of a result. Every field is plain text, escaped when it is rendered.

    Attributes
    ----------
    title : str
    header, rows
        The names of the table's columns, and its cells.
    facts
        Pairs of a name and a value, listed under the table.
    warnings
        Listed last.
    in_sentences
        Whether the title is several sentences, of which a terminal gives each a line.

    Examples
    --------
    >>> print(Card("Runs", ("kind", "count"), [("blobs", "12")]).text())
    Runs
    <BLANKLINE>
    kind   count
    -----  -----
    blobs  12
    """

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    in_sentences: bool = False

    def text(self, *, warnings: bool = True) -> str:
        """Render the card for a terminal, with or without its warnings."""
        title = re.split(r"(?<=\.) ", self.title) if self.in_sentences else [self.title]
        paragraphs = [title, self._text_table(), self._fact_lines()]
        if warnings:
            paragraphs.append(self._warning_lines())
        return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)

    def html(self, *, warnings: bool = True, labelled: bool = False) -> str:
        """Render the card for a notebook or a report, with or without its warnings.

        If ``labelled``, each cell names its column, so that a style sheet can fold the rows on a
        narrow screen.
        """
        parts = [f"<p>{_element('strong', self.title)}</p>"]
        if self.rows:
            parts.append(f'<div style="overflow-x:auto">{self._html_table(labelled)}</div>')
        lines = self._fact_lines()
        if warnings:
            lines += self._warning_lines()
        if lines:
            items = "".join(_element("li", line) for line in lines)
            parts.append(f"<ul>{items}</ul>")
        return f'<div class="{_HTML_CLASSES}">{"".join(parts)}</div>'

    def latex(self) -> str:
        """Render the table as LaTeX. All the rest becomes comments, for whoever pastes it."""
        comments = [self.title, *self._fact_lines(), *self._warning_lines()]
        alignment = "l" * len(self.header)
        lines = [
            r"\begin{tabular}{" + alignment + "}",
            *(printable(f"% {line}") for line in comments),
            r"\hline",
            _latex_row(self.header),
            r"\hline",
            *map(_latex_row, self.rows),
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"

    def _fact_lines(self) -> list[str]:
        return [f"{name}: {value}" for name, value in self.facts]

    def _warning_lines(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def _text_table(self) -> list[str]:
        """Return the lines of the table, with aligned columns and a rule under the header."""
        if not self.rows:
            return []
        # Spelling out a control character widens its cell, so that comes before the measuring.
        header = [printable(cell) for cell in self.header]
        rows = [[printable(cell) for cell in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        rule = ["-" * width for width in widths]
        return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, rule, *rows)]

    def _html_table(self, labelled: bool) -> str:
        head = "".join(_element("th", column) for column in self.header)
        body = "".join(self._html_row(row, labelled) for row in self.rows)
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    def _html_row(self, row: Sequence[str], labelled: bool) -> str:
        cells = "".join(
            _element("td", cell, label=column if labelled else "")
            for cell, column in zip(row, self.header, strict=False)
        )
        return f"<tr>{cells}</tr>"


def _element(tag: str, text: str, label: str = "") -> str:
    """Return an HTML element that contains plain text."""
    attribute = f' data-label="{escape(printable(label))}"' if label else ""
    return f"<{tag}{attribute}>{escape(printable(text))}</{tag}>"


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(latex_safe, cells)) + r" \\"


class Displayed:
    """Gives a class that describes itself in ``_card`` its terminal and notebook displays."""

    def _card(self) -> Card:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._card().text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._card().html()


def card_of(result: Displayed) -> Card:
    """Return what a reader sees of a result or of data."""
    return result._card()
