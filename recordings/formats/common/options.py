"""What a user can tell the readers where a file does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from apneabench.recordings.correction import check_correction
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
    offset, drift
        How the truth's clock differs from the recording's, in seconds and ppm.
    """

    channels: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    offset: float | None = None
    drift: float | None = None

    def __post_init__(self) -> None:
        check_correction(self.offset, self.drift)
        object.__setattr__(self, "labels", checked_labels(self.labels))


NO_OPTIONS = ReadOptions()
