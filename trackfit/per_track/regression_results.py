"""The results of `regress`: those of statsmodels, with the warnings that belong to them."""

import pickle
import re
from typing import Any

import numpy as np  # noqa: F401  (for formulas)
import pandas as pd  # noqa: F401
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

from trackfit.base.text import printable
from trackfit.results.warnings import Warnings


def _restored(results: bytes) -> Any:
    """Unpickle results from within this module.

    statsmodels then evaluates the formula again, among the names of whoever is two calls up. At the
    top of a script there is no one, and elsewhere there may be no np.
    """
    return pickle.loads(results)


class _Warned:
    """Adds ``warnings`` and the ``verdict`` on the calibration, and shows both in the summary."""

    _results: Any
    warnings: Warnings
    verdict: str

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_results": pickle.dumps(self._results)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _results=_restored(state["_results"]))

    def summary(self, *arguments: Any, **options: Any) -> Any:
        summary = self._results.summary(*arguments, **options)
        if notes := self._notes():
            summary.add_extra_txt(notes)
        return summary

    def _notes(self) -> list[str]:
        lines = [self.verdict, *(f"Warning: {warning}" for warning in self.warnings)]
        # statsmodels puts these into HTML as they are. No tag opens with a space.
        return [re.sub(r"<(?=\S)", "< ", printable(line)) for line in lines if line]


class GapResults(_Warned, GLMResultsWrapper):
    """The regression on the gaps alone."""

    def summary2(self, *arguments: Any, **options: Any) -> Any:
        summary = self._results.summary2(*arguments, **options)
        for note in self._notes():
            summary.add_text(note)
        return summary


class WholeTrackResults(_Warned, LikelihoodResultsWrapper):
    """The regression on whole tracks."""
