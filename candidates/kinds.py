"""The kinds of detector. Code asks a kind's description, and does not compare its name."""

from dataclasses import dataclass
from typing import Literal

from apneabench.recordings.errors import unknown_name
from apneabench.recordings.recording import Recording, shows_breathing

Kind = Literal["flow", "ecg", "oximetry", "ventilation"]


@dataclass(frozen=True, kw_only=True)
class Description:
    """One kind. Its checks are in the module of its `name` in ``conformance``.

    Attributes
    ----------
    reads, in_words
        The fields of a `Recording` of which it needs one, and what messages call them. Declared
        rates are those of the first.
    ignores
        The roles that its built-in detectors, and their scoring, do not read beside flow.
    fixtures
        The group of fixtures that is its default data.
    reference, implementable
        The detector shown beside it, and whether one can be checked for agreement with that.
    by_minutes
        It marks minutes or whole episodes, so its detections are not counted as events.
    lag
        Its signal shows an event up to this many seconds late, and does not show its class.
    index
        What its detections an hour are called.
    is_filter
        It maps ``(times, ve)`` to a curve, and finds no events.
    """

    name: Kind
    reads: tuple[str, ...]
    in_words: str
    fixtures: str
    reference: str
    ignores: tuple[str, ...] = ()
    implementable: bool = False
    by_minutes: bool = False
    lag: float = 0.0
    index: str = "AHI"
    is_filter: bool = False

    def can_read(self, recording: Recording) -> bool:
        """Tell whether the recording has what this kind needs."""
        return any(getattr(recording, role) is not None for role in self.reads)


FLOW = Description(
    name="flow",
    reads=("flow",),
    in_words="flow",
    fixtures="flow",
    reference="aasm",
    ignores=("ecg", "beats"),
)
ECG = Description(
    name="ecg",
    reads=("ecg", "beats"),
    in_words="the heart",
    fixtures="ecg",
    reference="apdet",
    ignores=("thorax", "abdomen"),
    implementable=True,
    by_minutes=True,
)
OXIMETRY = Description(
    name="oximetry",
    reads=("spo2",),
    in_words="SpO2",
    fixtures="oximetry",
    reference="odi3",
    ignores=("thorax", "abdomen", "ecg"),
    implementable=True,
    lag=45.0,
    index="ODI",
)
VENTILATION = Description(
    name="ventilation",
    reads=("breaths",),
    in_words="breath-by-breath VE",
    fixtures="ventilation",
    reference="three-stage",
    implementable=True,
    is_filter=True,
)
KINDS = {kind.name: kind for kind in (FLOW, ECG, OXIMETRY, VENTILATION)}


def describe(kind: Kind | None) -> Description:
    """Return a kind's description. A detector that declares none is taken to read flow."""
    if kind is not None and kind not in KINDS:
        raise unknown_name("kind of detector", kind, KINDS)
    return FLOW if kind is None else KINDS[kind]


def kind_of_data(recording: Recording) -> Description | None:
    """Return the first of `KINDS` that can read a recording; a filter goes before the others.

    Belts and the user's own channels show breathing, so they count as flow.
    """
    able = [kind for kind in KINDS.values() if kind.can_read(recording)]
    able = [FLOW, *able] if shows_breathing(recording) else able
    return max(able, key=lambda kind: kind.is_filter, default=None)
