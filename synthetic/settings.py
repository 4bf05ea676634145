"""The groups of settings in a scenario: the sleeper, the events, the equipment and the nuisances.

``None``, written ``"auto"`` in TOML, leaves a value to the generator. The generator then draws it
for each person or event.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from apneabench.recordings.errors import InputError
from apneabench.synthetic.validation import Checked, PerHour, Share, Within

Weight = Annotated[float, Within(0)]
Multiple = Annotated[float, Within(0, 3)]


@dataclass(frozen=True, kw_only=True)
class Breathing(Checked):
    """Breathing between events.

    Attributes
    ----------
    rate
        Breaths a minute.
    amplitude
        Peak-to-peak flow in L/min.
    variability
        Breath-to-breath variation: 1 is that of real sleepers, 0 makes all breaths alike.
    drift
        Slow change of amplitude over the night: 1 is that of real sleepers.
    sighs
        Single large breaths an hour.
    restless
        Bouts of irregular breathing an hour.
    """

    rate: Annotated[float, Within(6, 40)] | None = None
    amplitude: Annotated[float, Within(1, 300)] | None = None
    variability: Multiple = 1.0
    drift: Share = 1.0
    sighs: PerHour = 0.0
    restless: PerHour = 0.0


@dataclass(frozen=True, kw_only=True)
class Sleep(Checked):
    """Sleep and wake.

    Attributes
    ----------
    stages
        Whether the night has wake, light, deep and REM sleep. Without, it is one light sleep.
    awake
        The share of the night in wake, on average between people.
    irregularity
        How far breathing differs between the stages: 1 is usual.
    """

    stages: bool = False
    awake: Annotated[float, Within(0, 0.5)] = 0.15
    irregularity: Multiple = 1.0


@dataclass(frozen=True, kw_only=True)
class Heart(Checked):
    """The heart's rhythm.

    Attributes
    ----------
    rate
        Beats a minute.
    variability, sinus_arrhythmia, response
        Slow variation, the swing with each breath, and the slowing and surge around each event,
        each as a multiple of the usual size.
    """

    rate: Annotated[float, Within(35, 140)] | None = None
    variability: Multiple = 1.0
    sinus_arrhythmia: Multiple = 1.0
    response: Multiple = 1.0


@dataclass(frozen=True, kw_only=True)
class Events(Checked):
    """Events drawn at random.

    Attributes
    ----------
    ahi, reras
        Apneas and hypopneas, and RERAs, an hour. The night has that many, to the nearest one.
    spread
        ``none``; ``class``, which gives each person an AHI of their own in the severity class of
        `ahi`; or ``all``, where successive seeds also take the four classes in turn.
    obstructive, central, mixed, hypopnea
        The relative shares of the types that make up `ahi`.
    duration
        The median length in seconds; by default each type has its own.
    duration_spread
        The standard deviation of log(length - 10 s). At 0 all have the median length.
    apnea_reduction, hypopnea_reduction
        The fall in peak-to-peak flow, as a share of the baseline.
    pattern
        ``clustered`` as in obstructive disease; ``periodic``, long runs of central apneas with
        waxing and waning between them; or ``treated``, where most apneas are brief, cause no dip
        and come amid restless breathing.
    near_misses, pauses, arousals
        Near misses, pauses of 3 to 9.4 s and spontaneous arousals an hour, as far as the events
        leave room for them.
    lulls
        Unlabelled pauses and dips after sighs and movement an hour, likewise.
    borderline, ragged
        The shares of events that lie just inside a limit of length or depth, and that have uneven
        edges and depth.
    falls
        The share of held breaths in which the flow at a mask falls below zero and drifts back.
    """

    ahi: PerHour = 0.0
    reras: PerHour = 0.0
    obstructive: Weight = 0.3
    central: Weight = 0.08
    mixed: Weight = 0.07
    hypopnea: Weight = 0.55
    duration: Annotated[float, Within(10, 120)] | None = None
    duration_spread: Share = 0.6
    apnea_reduction: Annotated[float, Within(0.9, 1)] | None = None
    hypopnea_reduction: Annotated[float, Within(0.3, 0.89)] | None = None
    pattern: Literal["clustered", "periodic", "treated"] = "clustered"
    near_misses: PerHour = 0.0
    pauses: PerHour = 0.0
    arousals: PerHour = 0.0
    spread: Literal["none", "class", "all"] = "none"
    lulls: PerHour = 0.0
    borderline: Share = 0.0
    ragged: Share = 0.0
    falls: Share = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ahi and not self.obstructive + self.central + self.mixed + self.hypopnea:
            raise InputError("ahi is above 0, but the share of every type is 0. Raise one.")


@dataclass(frozen=True, kw_only=True)
class Nuisances(Checked):
    """What spoils the measurement and leaves the events where they are. All are off by default.

    Attributes
    ----------
    noise
        The standard deviation of the noise in flow, as a share of the breath's peak-to-peak
        amplitude. Pressure, belts and ECG have noise in proportion.
    cardiac
        The peak-to-peak cardiac oscillation in flow, as a share of the same.
    forced_oscillation
        The amplitude in cmH2O of the 4.17 Hz oscillation that starts 3.7 s into a pause.
    leak
        The leak in L/min during bouts that cover about half of the night.
    gain_changes, mask_off, movements, oximeter_dropouts
        How many of each an hour. Mask-off spans keep clear of events, as far as there is room.
    clipping
        The share of the usual peak flow that the sensor cuts off, in both directions.
    ectopic_beats, missed_beats
        The share of beats that are premature, and that are missing from the beat annotations.
    """

    noise: Share | None = 0.0
    cardiac: Share | None = 0.0
    forced_oscillation: Annotated[float, Within(0, 2)] = 0.0
    leak: Annotated[float, Within(0, 200)] = 0.0
    gain_changes: PerHour = 0.0
    mask_off: PerHour = 0.0
    movements: PerHour = 0.0
    oximeter_dropouts: PerHour = 0.0
    clipping: Annotated[float, Within(0, 0.9)] = 0.0
    ectopic_beats: Annotated[float, Within(0, 0.3)] = 0.0
    missed_beats: Annotated[float, Within(0, 0.5)] = 0.0


@dataclass(frozen=True)
class Artefact(Checked):
    """One nuisance, placed at a given time.

    Attributes
    ----------
    kind
        ``leak``; ``gain``, which scales the flow; ``mask_off``, a gap in the recording;
        ``mask_off_recorded``, in which the machine goes on recording no flow and no pressure;
        ``movement``; or ``oximeter_dropout``.
    start, duration
        In seconds. Without a duration it lasts to the end.
    size
        L/min of leak, the factor of a gain, or a movement's strength (1 is usual).
    """

    kind: Literal["leak", "gain", "mask_off", "mask_off_recorded", "movement", "oximeter_dropout"]
    start: Annotated[float, Within(0)]
    duration: Annotated[float, Within(0.1)] | None = None
    size: Annotated[float, Within(0.001, 1000)] = 1.0

    @property
    def end(self) -> float:
        """The time at which it ends, which may be infinite."""
        return float("inf") if self.duration is None else self.start + self.duration


@dataclass(frozen=True, kw_only=True)
class Rates(Checked):
    """Samples per second. Pressure has the rate of flow, and both belts that of `belts`."""

    flow: Annotated[float, Within(4, 1000)] = 25.0
    belts: Annotated[float, Within(2, 1000)] = 10.0
    leak: Annotated[float, Within(0.1, 1000)] = 1.0
    spo2: Annotated[float, Within(0.5, 1000)] = 1.0
    position: Annotated[float, Within(0.1, 1000)] = 1.0
    ecg: Annotated[float, Within(50, 2000)] = 100.0


@dataclass(frozen=True, kw_only=True)
class Device(Checked):
    """The machine at the mask.

    Attributes
    ----------
    pressure, support
        The expiratory pressure, and its rise in inspiration, in cmH2O.
    compensates_leak
        Whether the machine takes its estimate of the leak out of the flow. The estimate lags, so
        changes of leak still show.
    resolution
        The step of the recorded flow in L/min; 0 for none.
    zero_drift
        The usual error of the flow's zero, as a share of a breath.
    """

    pressure: Annotated[float, Within(2, 30)] | None = None
    support: Annotated[float, Within(0, 15)] | None = 0.0
    compensates_leak: bool = False
    resolution: Annotated[float, Within(0, 20)] = 0.0
    zero_drift: Annotated[float, Within(0, 0.5)] = 0.0


@dataclass(frozen=True, kw_only=True)
class Sensors(Checked):
    """What lies between the sleeper and the file.

    Attributes
    ----------
    flow
        The sensor that gives the channel ``flow``.
    thermal_exponent, thermal_lag
        The thermal signal goes with flow to this power, and trails it by this time constant in s.
    thermal_drift, thermal_residue
        The standard deviation of its zero, with four times as much in its gain, and the air that
        efforts puff from the mouth in an obstructive apnea; both as shares of a breath.
    mouth_breathing
        The share of the night in which most air bypasses the nasal cannula.
    turning
        The standard deviation of a belt's log gain between postures; half that for airflow.
    oximeter_averaging
        The seconds over which the oximeter averages. One that does also flickers.
    """

    flow: Literal["mask", "thermal", "nasal_pressure"] = "mask"
    thermal_exponent: Annotated[float, Within(0.1, 1)] | None = None
    thermal_lag: Annotated[float, Within(0, 10)] | None = None
    thermal_drift: Annotated[float, Within(0, 0.5)] = 0.0
    thermal_residue: Annotated[float, Within(0, 0.5)] = 0.0
    mouth_breathing: Share = 0.0
    turning: Annotated[float, Within(0, 2)] = 0.0
    oximeter_averaging: Annotated[float, Within(0, 30)] = 0.0
