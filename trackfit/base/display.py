"""One description of a result, shown alike in a terminal, a notebook, a report and LaTeX."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from html import escape

from trackfit.base.text import latex_safe, printable


@dataclass(frozen=True)
class Card:
    """What a reader sees of a result. Every field is plain text, escaped only when it is rendered."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()

    def text(self, *, warnings: bool = True) -> str:
        lines = [printable(self.title)]
        if self.rows:
            table = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            table.insert(1, ["-" * width for width in widths])
            lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)]
        if self.facts:
            lines += ["", *(printable(f"{name}: {value}") for name, value in self.facts)]
        if warnings and self.warnings:
            lines += ["", *(printable(f"Warning: {warning}") for warning in self.warnings)]
        return "\n".join(lines)

    def html(self, *, warnings: bool = True, labelled: bool = False) -> str:
        """If ``labelled``, each cell names its column, so that a style sheet can fold the rows on a narrow screen."""

        def tag(name: str, text: str, column: str | None = None) -> str:
            label = f' data-label="{escape(printable(column))}"' if labelled and column else ""
            return f"<{name}{label}>{escape(printable(text))}</{name}>"

        parts = [f"<p>{tag('strong', self.title)}</p>"]
        if self.rows:
            head = "".join(tag("th", cell) for cell in self.header)
            body = "".join(
                f"<tr>{''.join(map(partial(tag, 'td'), row, self.header))}</tr>"
                for row in self.rows
            )
            table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
            parts.append(f'<div style="overflow-x:auto">{table}</div>')
        items = [f"{name}: {value}" for name, value in self.facts]
        items += [f"Warning: {warning}" for warning in self.warnings if warnings]
        if items:
            parts.append(f"<ul>{''.join(tag('li', item) for item in items)}</ul>")
        # The other two classes keep Jupyter from typesetting a name that holds dollar signs.
        return f'<div class="trackfit tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def latex(self) -> str:
        head, *body = (
            " & ".join(map(latex_safe, row)) + r" \\" for row in (self.header, *self.rows)
        )
        opening = r"\begin{tabular}{" + "l" * len(self.header) + "}"
        notes = [
            printable(f"% Warning: {warning}") for warning in self.warnings
        ]  # for whoever pastes the table
        return "\n".join(
            [opening, *notes, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
        )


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
