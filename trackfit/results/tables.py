"""The base classes that give every result its table, and the same accessors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from trackfit.base.display import Displayed
from trackfit.base.files import PathLike, write_text
from trackfit.base.text import spreadsheet_safe
from trackfit.results.estimates import Estimate

if TYPE_CHECKING:
    import pandas as pd


class Tabled(Displayed):
    """A result whose ``summary`` table can be exported."""

    def summary(self) -> "pd.DataFrame":
        """Return the result as a table."""
        raise NotImplementedError

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the summary as CSV at full precision, and write it to ``path`` if one is given."""
        table = self.summary().reset_index()
        safe = table.map(lambda cell: spreadsheet_safe(cell) if isinstance(cell, str) else cell)
        return _export(safe.to_csv(index=False), path)

    def to_latex(self, path: PathLike | None = None) -> str:
        """Return the displayed table as LaTeX, and write it to ``path`` if one is given."""
        return _export(self._card().latex(), path)


class Estimated(Tabled):
    """A result with an `Estimate` of each parameter, which a subclass holds in ``estimates``."""

    if TYPE_CHECKING:  # at run time a property would stand in the way of a dataclass's field

        @property
        def estimates(self) -> Mapping[str, Estimate]: ...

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
        """Return a row for each parameter: value, error, lower, upper, status and unit."""
        import pandas as pd

        names = pd.Index(list(self.estimates), name="parameter")
        return pd.DataFrame(list(self.estimates.values()), names)


def convergence(converged: bool) -> str:
    """Say whether an estimator has converged, so that a failure stands out."""
    return "converged" if converged else "NOT converged"


def _export(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text
