"""What a user can tell the readers where a file does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from apneabench.recordings.formats.common.unknown_labels import checked_labels


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settings shared by all readers; each has a command-line flag.

    Attributes
    ----------
    channels
        The label of the channel for a role, as in ``{"flow": "Nasal P"}`` (``--channel``).
    columns
        The header of the table column for a field, as in ``{"time": "t"}`` (``--column``).
    units
        The unit of a table's field, as in ``{"time": "min"}`` (``--unit``).
    labels
        What an annotation's text means, as in ``{"Pause": "apnea"}`` (``--label``).
    """

    channels: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", checked_labels(self.labels))


NO_OPTIONS = ReadOptions()
