"""The base classes that give every result its table, and the same accessors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from trackfit.base.display import Displayed
from trackfit.base.files import PathLike, write_text
from trackfit.base.text import spreadsheet_safe
from trackfit.base.upwards import looked_up
from trackfit.base.warnings import Warnings, warnings_to_json
from trackfit.results.estimates import Estimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Tabled(Displayed):
    """A result with a ``summary`` table to export, and a figure. A subclass has ``warnings``."""

    if TYPE_CHECKING:  # at run time a property would stand in the way of a dataclass's field

        @property
        def warnings(self) -> Warnings: ...

    def summary(self) -> "pd.DataFrame":
        """Return the result as a table."""
        raise NotImplementedError

    def _warning_label(self) -> str:
        """Return why none of the numbers can be taken as they stand, or else an empty string."""
        return ""

    def _notes(self) -> dict[str, Any]:
        """Return what an export contains besides the numbers: the warnings, and any verdict."""
        notes: dict[str, Any] = warnings_to_json(self.warnings)
        if verdict := getattr(self, "verdict", None):
            notes["verdict"] = verdict
        return notes

    def _noted(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """Put the notes into the ``attrs`` of a table that is made from this result."""
        table.attrs.update(self._notes())
        return table

    def _marked(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """Add the notes to a summary, and any warning label as the column ``doubt``."""
        if label := self._warning_label():
            table = table.assign(doubt=label)
        return self._noted(table)

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the summary as CSV at full precision, and write it to ``path`` if one is given.

        If the result has warnings, a last column ``warning_codes`` names them.
        """
        table = self.summary().reset_index()
        if self.warnings:
            codes = dict.fromkeys(warning.code for warning in self.warnings)
            table["warning_codes"] = " ".join(codes)
        safe = table.map(lambda cell: spreadsheet_safe(cell) if isinstance(cell, str) else cell)
        return exported(safe.rename(columns=spreadsheet_safe).to_csv(index=False), path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the main figure of this result. `trackfit.plots` has the others.

        Parameters
        ----------
        path
            A file to write, whose name ends in .pdf, .svg or .png. Without one the figure opens
            in pyplot, so that a notebook or ``pyplot.show()`` shows it.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure: Figure = looked_up("report.views", "main_figure")(self, path)
        return figure

    def to_latex(self, path: PathLike | None = None) -> str:
        """Return the displayed table as LaTeX, and write it to ``path`` if one is given."""
        return exported(self._card().latex(), path)


class Estimated(Tabled):
    """A result with an `Estimate` of each parameter, which a subclass keeps in ``estimates``."""

    if TYPE_CHECKING:  # at run time a property would stand in the way of a dataclass's field

        @property
        def estimates(self) -> Mapping[str, Estimate]: ...

        @property
        def converged(self) -> bool: ...

    @property
    def values(self) -> dict[str, float]:
        """The value of each parameter, the fixed ones too."""
        return {name: estimate.value for name, estimate in self.estimates.items()}

    @property
    def errors(self) -> dict[str, float]:
        """The error of each parameter. It is 0 for a fixed one, and may be infinite."""
        return {name: estimate.error for name, estimate in self.estimates.items()}

    @property
    def status(self) -> dict[str, str]:
        """The status of each parameter: "ok", "fixed", "at-bound" or "undetermined"."""
        return {name: estimate.status for name, estimate in self.estimates.items()}

    def summary(self) -> "pd.DataFrame":
        """Return a row for each parameter: value, error, lower, upper, status and unit.

        A result that has not converged, or fits poorly, says so in a last column ``doubt``. The
        warnings are in the table's ``attrs``.
        """
        return self._marked(self._estimate_table())

    def _estimate_table(self) -> "pd.DataFrame":
        import pandas as pd

        names = pd.Index(list(self.estimates), name="parameter")
        return pd.DataFrame(list(self.estimates.values()), names)

    def _warning_label(self) -> str:
        return convergence_label(self.converged)


def convergence(converged: bool) -> str:
    """Say whether an estimator has converged, so that a failure stands out."""
    return "converged" if converged else "NOT converged"


def convergence_label(converged: bool) -> str:
    """Return the words that mark each number of an estimator that has failed."""
    return "" if converged else "not converged"


def exported(text: str, path: PathLike | None) -> str:
    """Return the text, and write it to ``path`` if one is given."""
    if path is not None:
        write_text(path, text)
    return text
