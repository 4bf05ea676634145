"""Warning the user about a table."""

import warnings

from apneabench.recordings.errors import InputWarning


def warn(message: str) -> None:
    """Say that a table was used only in part, or in the likelier of two ways."""
    warnings.warn(message, InputWarning, stacklevel=3)
