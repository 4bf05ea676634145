"""The result of `score` and `match`: its data, with a method for each output."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apneabench.data import patterns_of
from apneabench.results import tables
from apneabench.results.data import ResultData
from apneabench.results.document import result_to_dict
from apneabench.results.methods import methods
from apneabench.results.summary import summary

if TYPE_CHECKING:
    import pandas as pd

    from apneabench.viewing.page import View


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScoreResult(ResultData):
    """What `score` and `match` return; ``result[name]`` is one detector's score.

    Attributes
    ----------
    detectors
        The detectors that were named, keyed as typed.
    reference
        The reference that suits the data, if it was asked for and is not among `detectors`.
    records
        The records that were scored.
    unscored
        The records that could not be read, or have no truth.
    truth
        The detector whose output was the truth; ``None`` for annotations.
    settings
        The settings, beside the `rule`, on which the figures depend.
    version
        The version of apneabench that ran the detectors.
    """

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        return tables.to_html(self)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        return result_to_dict(self)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each detector and class; minutes, epochs and ventilation are classes.

        The columns are ``detector``, ``class``, the counts, each figure with the ends of its 95%
        interval (``f1``, ``f1_low``, ``f1_high``), ``complete`` and ``cautions``. What is
        undefined is missing.
        """
        return tables.to_frame(self)

    def write_table(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the figures as ``.csv``, ``.md`` or ``.tex``, as ``--table`` does."""
        tables.write_table(self, Path(path), overwrite=overwrite)

    def methods(self) -> str:
        """Return a paragraph that says how the figures came about, as ``--methods`` prints it."""
        return methods(self)

    def view(self, records: str | Iterable[str] | None = None) -> "View":
        """Browse the records that fit the patterns, or else the three with the most mistakes."""
        from apneabench.viewing.page import view_result

        return view_result(self, patterns_of(records))

    @cached_property
    def json_text(self) -> str:
        """The text that ``--json`` prints and ``--out`` keeps."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)
