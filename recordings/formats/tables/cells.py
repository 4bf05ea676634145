"""What a single cell looks like: a value, no value, or words."""

import re
from collections.abc import Sequence

from apneabench.recordings.display import legible
from apneabench.recordings.recording import POSITIONS

#: A workbook's numbers are floats; all else, and every cell of a text file, is text.
Cell = str | float

WITH_UNIT = re.compile(
    r"(?P<number>[-+]?\d[\d.,]*)\s?(?P<unit>m?s|m?sec|min|m?l/(min|s)|cmH2O|mV)", re.IGNORECASE
)
_VALUE = re.compile(
    r"[-+\u2212]?[.,]?\d[-+\d.,:\uff0e/'\u2019\sTZe%]*([ap]\.?m\.?|utc)?|\d+ days?,? [\d:.]+"
    r"|(\d\d?[-. ]+[a-z]{3,9}|[a-z]{3,9}\.? \d\d?)[-., ]+\d{2,4}[, ]+\d\d?:[\d:.,]+ ?([ap]m)?"
    rf"|{'|'.join(POSITIONS)}|{WITH_UNIT.pattern}",
    re.IGNORECASE,
)
_MISSING = re.compile(r"[-\u2013\u2014.:?]*|n\.?/?a\.?|[-+]?nan|nat|null|none|#[A-Z/0]+[!?]?", re.I)


def is_value(cell: Cell) -> bool:
    """Tell whether a cell looks like a number, a time or a body position."""
    return not isinstance(cell, str) or _VALUE.fullmatch(cell.strip()) is not None


def is_missing(text: str) -> bool:
    """Tell whether text stands for no value, as ``NA``, ``-`` and ``#N/A`` do."""
    return _MISSING.fullmatch(text) is not None


def listed(texts: Sequence[str]) -> str:
    """Join the first few cells for a message."""
    shown = [" ".join(text.split())[:40] for text in texts if text]
    joined = ", ".join(legible(text) for text in shown[:20])
    return joined + (", ..." if len(shown) > 20 else "")
