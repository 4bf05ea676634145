"""The detector's side of a check, which may be another process."""

import copy
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from apneabench.candidates.plugging import loading
from apneabench.candidates.plugging.calling import kind_of, run_detector, run_filter, users_code
from apneabench.candidates.plugging.loading import load_given
from apneabench.candidates.plugging.output import DetectorError, to_events, to_windows
from apneabench.candidates.protocol import Declaration, Detector, declaration_of, detector
from apneabench.recordings.arrays import Floats
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording

_OWN_FRAMES = (f'  File "{__file__}"', f'  File "{loading.__file__}"')


@dataclass(frozen=True)
class Answer:
    """What came of one call.

    Attributes
    ----------
    events, curve
        The output of a detector, or of a ventilation filter.
    error
        Why there is no output.
    refused
        Whether the error is the detector's own ``ValueError``, or a program's exit status.
    touched
        Whether the call changed what it was given.
    """

    events: tuple[Event, ...] = ()
    curve: tuple[Floats, Floats] | None = None
    error: str | None = None
    refused: bool = False
    touched: bool = False


class Hosted:
    """Holds the loaded detector, and watches each call."""

    _detector: Detector

    def load(self, given: str | Detector, settings: Mapping[str, object]) -> Declaration:
        """Load the detector, and return what it declares."""
        self._detector = load_given(given, settings)
        return replace(declaration_of(self._detector), kind=kind_of(self._detector))

    def answer(self, recording: Recording, declared: Declaration) -> Answer:
        """Call the detector as scoring does, on a copy that it cannot spoil for later checks."""
        recording = copy.deepcopy(recording)
        seen: dict[str, Any] = {}

        @detector(kind=declared.kind, rates=declared.rates, whole_night=declared.whole_night)
        def watched(*given: object) -> Any:
            before = _fingerprint(given)
            try:
                output = self._detector(*given)
                return list(output) if hasattr(output, "__next__") else output
            except (ValueError, DetectorError):
                seen["refused"] = True
                raise
            finally:
                seen["touched"] = seen.get("touched") or _fingerprint(given) != before

        # A caller's "warnings are errors" must not change a verdict.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                if recording.breaths is not None:
                    return Answer(curve=run_filter(watched, recording.breaths), **seen)
                if len(recording.spans):
                    return Answer(run_detector(watched, recording), **seen)
                with users_code():  # Scoring would not call it at all.
                    output = watched(recording)
                    windows = to_windows(output)
                    found = tuple(to_events(output)) if windows is None else windows.events()
                    return Answer(found, **seen)
            except DetectorError as error:
                return Answer(error=_without_own_frames(str(error)), **seen)


def _fingerprint(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, zlib.crc32(np.ascontiguousarray(value).data)
    if isinstance(value, tuple):
        return [_fingerprint(item) for item in value]
    if is_dataclass(value):
        return [_fingerprint(getattr(value, field.name)) for field in fields(value)]
    return repr(value)


def _without_own_frames(report: str) -> str:
    """Take `watched`, and the shell around a user's file, out of a traceback."""
    kept, hidden = [], False
    for line in report.splitlines():
        if not line.startswith("    "):
            hidden = line.startswith(_OWN_FRAMES)
        if not hidden:
            kept.append(line)
    return "\n".join(kept)
