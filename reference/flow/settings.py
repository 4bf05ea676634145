"""Every number that the flow reference depends on, and the profiles that are made of them."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Literal, get_args

from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError, unknown_name

Measure = Literal["breath", "peak-to-peak", "rms"]

#: The lowest sampling rate of flow, in Hz. Faster flow is averaged down towards it.
MIN_RATE = 8.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Settings of the flow reference; the defaults are the ``aasm`` profile.

    Times are in seconds and frequencies in Hz. ``None`` turns a step off. The limits of 90%, 30%,
    10 s and 3 points are the AASM's. Most other values are our own choices.

    Attributes
    ----------
    both_sensors
        Whether apneas come from the thermal sensor and hypopneas from nasal pressure, where the
        recording has them, or all events from `flow`.
    square_root
        Whether nasal pressure is then turned into flow by its square root. The AASM allows either.
    squared
        Whether `flow` is nasal pressure as recorded, of which the baseline keeps smaller breaths.
    calibrated_first
        Whether `flow` in L/min is trusted over a thermal sensor and nasal pressure beside it.
    belt_sum
        Whether the sum of the effort belts is scored where there is no usable airflow. It then
        also gives hypopneas where the only airflow is thermal. Belts type apneas in either case.
    paradox_reduction
        While the two belts move against each other, this drop in their sum is enough for an apnea.
        Belts are not calibrated, so their sum seldom falls by the whole `apnea_reduction`.
    altitude
        Metres above sea level, for a flow sensor that was calibrated at sea level.
    mask_off_pressure
        Below this many cmH2O the mask is off, unless the flow shows breathing.
    lost_signal
        Flow within this share of the night's excursion for over `max_duration` is no signal.
    low_pass
        Cut-off of the filter that removes noise, snoring and forced oscillation.
    leak_window
        Leak is the median, over this long, of the flow's mean in a breath or two.
    cardiac_cutoff
        Breathing is what lies below this frequency, and the heartbeat what lies above.
    hysteresis
        A zero crossing counts once flow passes this share of the sustained excursion.
    pause_level
        Flow that stays within this share of the sustained excursion for a breath is a pause.
    fall_level
        A pause starts late while flow stays below zero by this many times the typical amplitude.
    measure
        Amplitude is taken of each ``breath``, or in a moving window as ``peak-to-peak`` or ``rms``.
    window
        Length of that moving window.
    baseline_window
        How much earlier breathing the baseline is taken from. Events do not count towards it.
    baseline_percentile
        The percentile of amplitude that is the baseline.
    baseline_ceiling
        The baseline is at most this many times the median amplitude, and a hypopnea's depth is
        confirmed against that median.
    baseline_renewal
        Time between renewals of the baseline; 0 renews it at each breath.
    baseline_passes
        How often reduced breathing is found and left out of the baseline; 0 leaves it in.
    apnea_reduction, hypopnea_reduction
        The least drop in amplitude, as a share of the baseline.
    min_duration, max_duration
        Limits of an event's length. A longer drop is a change of gain or a lost signal.
    duration_slack
        By how much a measured length may fall short, since an edge is known only to a sample.
    min_share
        The least share of an event's length in which the drop must hold.
    merge_gap
        Drops of one class that are at most this far apart are one event; 0 never merges.
    whole_reduction
        Whether an apnea takes in the reduced breathing around it, or is the pause alone.
    recovery_breaths
        A hypopnea goes on until this many breaths in a row have recovered.
    open_ended
        Whether an event can touch the start or the end of a stretch of flow.
    effort_level
        A belt shows effort above this share of its excursion before the event.
    oscillation_frequency, oscillation_pressure
        Frequency of the forced oscillation, and the least amplitude in cmH2O that shows it is on.
    open_airway
        Flow over pressure at that frequency, in L/s/cmH2O, above which an apnea is central.
    central_score, obstructive_score
        The flow's effort score below which an apnea is central, and above which it is obstructive.
    desaturation
        The fall in SpO2, in percentage points, that confirms a hypopnea.
    desaturation_lag
        How long after the event SpO2 can reach its lowest.
    arousal_confirms
        Whether an arousal confirms a hypopnea too.
    arousal_lag
        How long before or after its end an arousal still belongs to an event.
    arousal_surge
        Where arousals are not scored, amplitude this many times the baseline is one.
    flattening
        An inspiration is flow-limited from this flattening index up.
    scooping
        It is flow-limited too at this ratio of mid-inspiratory to peak flow, or below.
    chair_seat
        It is chair-shaped if this share of it or more is a level seat after an early peak.
    min_limited
        How many flow-limited breaths a hypopnea must hold.

    Raises
    ------
    InputError
        If a value is out of its range.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from apneabench.reference import flow
    >>> replace(flow.PROFILES["cms"], belt_sum=False).desaturation
    4.0
    """

    both_sensors: bool = True
    square_root: bool = False
    squared: bool = False
    calibrated_first: bool = True
    belt_sum: bool = True
    paradox_reduction: float | None = 0.7
    altitude: float = 0.0
    mask_off_pressure: float = 1.5
    lost_signal: float = 0.03
    low_pass: float = 2.5
    leak_window: float | None = 30.0
    cardiac_cutoff: float | None = 0.65

    hysteresis: float = 0.05
    pause_level: float = 0.2
    fall_level: float | None = None
    measure: Measure = "breath"
    window: float = 10.0

    baseline_window: float = 120.0
    baseline_percentile: float = 90.0
    baseline_ceiling: float | None = 1.15
    baseline_renewal: float = 10.0
    baseline_passes: int = 2

    apnea_reduction: float = 0.9
    hypopnea_reduction: float = 0.3
    min_duration: float = 10.0
    max_duration: float = 240.0
    duration_slack: float = 0.2
    min_share: float = 0.9
    merge_gap: float = 3.0
    whole_reduction: bool = True
    recovery_breaths: int = 1
    open_ended: bool = True

    effort_level: float = 0.2
    oscillation_frequency: float = 4.17
    oscillation_pressure: float = 0.1
    open_airway: float = 0.082
    central_score: float = 0.01
    obstructive_score: float = 0.013

    desaturation: float | None = 3.0
    desaturation_lag: float = 45.0
    arousal_confirms: bool = True
    arousal_lag: float = 5.0
    arousal_surge: float = 1.2

    flattening: float = 0.63
    scooping: float = 0.7
    chair_seat: float = 0.35
    min_limited: int = 0

    __repr__ = short_repr

    def __post_init__(self) -> None:
        if self.measure not in get_args(Measure):
            raise unknown_name("measure of amplitude", str(self.measure), get_args(Measure))
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "measure" or (value is None and type(None) in get_args(field.type)):
                continue
            low, high = _LIMITS.get(name, (0, math.inf))
            kind, noun = (Integral, "whole number") if field.type is int else (Real, "number")
            if not (isinstance(value, kind) and low <= float(value) <= high and value != math.inf):
                allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
                raise InputError(f"The setting {name} must be a {noun} {allowed}, not {value!r}.")
        for lower, higher in _ORDERED:
            if getattr(self, lower) >= getattr(self, higher):
                raise InputError(
                    f"The setting {lower} ({getattr(self, lower)}) must be below "
                    f"{higher} ({getattr(self, higher)})."
                )

    @property
    def shortest(self) -> float:
        """The least measured length of an event, in seconds, with room for rounding."""
        return self.min_duration - self.duration_slack - 1e-9

    @property
    def reach(self) -> float:
        """How far to either side of its own time a value of amplitude holds, in seconds."""
        return 0.0 if self.measure == "breath" else self.window / 2


_SHARES = ("lost_signal", "hysteresis", "pause_level", "min_share", "effort_level")
_LIMITS: dict[str, tuple[float, float]] = {
    **dict.fromkeys((*_SHARES, "flattening", "scooping", "chair_seat"), (0, 1)),
    **dict.fromkeys(("apnea_reduction", "hypopnea_reduction", "paradox_reduction"), (0.01, 1)),
    **dict.fromkeys(("low_pass", "cardiac_cutoff"), (0.1, MIN_RATE / 2)),
    **dict.fromkeys(("window", "leak_window"), (0.5, 600)),
    **dict.fromkeys(("baseline_window", "max_duration"), (10, 3600)),
    **dict.fromkeys(("baseline_ceiling", "arousal_surge", "recovery_breaths"), (1, 100)),
    "altitude": (-500, 9000),
    "baseline_percentile": (0, 100),
    "baseline_passes": (0, 10),
    "oscillation_frequency": (1, 50),
    "oscillation_pressure": (0.001, math.inf),
}
_ORDERED = (
    ("hypopnea_reduction", "apnea_reduction"),
    ("min_duration", "max_duration"),
    ("central_score", "obstructive_score"),
)

DEFAULTS = Settings()

#: ``resmed`` and ``philips`` follow public descriptions. They are not the vendors' algorithms.
PROFILES: dict[str, Settings] = {
    "aasm": DEFAULTS,
    "cms": Settings(desaturation=4.0, arousal_confirms=False),
    "window": Settings(measure="peak-to-peak"),
    "resmed": Settings(
        both_sensors=False,
        belt_sum=False,
        cardiac_cutoff=0.75,
        fall_level=1.4,
        measure="rms",
        window=2.0,
        baseline_ceiling=None,
        baseline_renewal=30.0,
        apnea_reduction=0.85,
        hypopnea_reduction=0.5,
        duration_slack=0.0,
        merge_gap=0.0,
        whole_reduction=False,
        recovery_breaths=2,
        open_ended=False,
        desaturation=None,
        arousal_surge=1.5,
        min_limited=2,
    ),
    "philips": Settings(
        both_sensors=False,
        belt_sum=False,
        baseline_renewal=0.0,
        apnea_reduction=0.8,
        hypopnea_reduction=0.4,
        whole_reduction=False,
        desaturation=None,
        arousal_surge=1.15,
        flattening=0.58,
        scooping=0.75,
        chair_seat=0.3,
    ),
}
