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
        Breaths per minute. By default it is drawn for each person.
    amplitude
        Peak-to-peak flow in L/min.
    variability
        Breath-to-breath variation: 1 is that of real sleepers, 0 makes all breaths alike.
    drift
        Slow change of amplitude over the night: 1 is that of real sleepers.
    sighs
        Single large breaths per hour.
    restless
        Bouts of irregular breathing per hour.

    Examples
    --------
    >>> from apneabench.synthetic import Breathing, Scenario
    >>> Scenario(breathing=Breathing(rate=12)).breathing.rate
    12.0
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
        Whether the night has wake, light, deep and REM sleep. If not, it is all light sleep.
    awake
        The share of the night in wake, on average between people.
    irregularity
        How far breathing differs between the stages: 1 is usual.

    Examples
    --------
    >>> from apneabench.synthetic import Scenario, Sleep, generate
    >>> case = generate(Scenario(hours=0.5, channels=["spo2"], sleep=Sleep(stages=True)))
    >>> case.sleep is None
    False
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
        Beats per minute. By default it is drawn for each person, from 54 to 74.
    variability, sinus_arrhythmia, response
        Slow variation, the swing with each breath, and the slowing and surge around each event,
        each as a multiple of the usual size.

    Examples
    --------
    >>> from apneabench.synthetic import Heart, Scenario
    >>> Scenario(heart=Heart(rate=60, response=0.5)).heart.response
    0.5
    """

    rate: Annotated[float, Within(35, 140)] | None = None
    variability: Multiple = 1.0
    sinus_arrhythmia: Multiple = 1.0
    response: Multiple = 1.0


@dataclass(frozen=True, kw_only=True)
class Events(Checked):
    """How events are drawn at random.

    Attributes
    ----------
    ahi, reras
        The apneas and hypopneas per hour, and the RERAs per hour. The night has exactly that many,
        rounded to a whole event.
    spread
        How the AHI differs between people. With ``none``, everyone has `ahi`. With ``class``, each
        person has their own AHI in the severity class of `ahi`. With ``all``, successive seeds
        also take the four classes in turn.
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
        Near misses, pauses of 3 to 9.4 s and spontaneous arousals per hour, as far as the events
        leave room for them.
    lulls
        Lulls per hour, as far as the events leave room. A lull is a pause or a few small breaths
        after a sigh or a movement. It is not an event.
    borderline
        The share of events that are only just long enough, or near a limit of depth.
    ragged
        The share of events that have uneven edges and depth.
    falls
        The share of held breaths in which the flow at a mask falls below zero and drifts back.

    Examples
    --------
    >>> from apneabench.synthetic import Events, Scenario, generate
    >>> len(generate(Scenario(hours=0.5, channels=["flow"], events=Events(ahi=20))).truth)
    10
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
    """Faults of the measurement. They do not move the events. All are off by default.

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
        How many of each per hour. Mask-off spans keep clear of events, as far as there is room.
    clipping
        The share of the usual peak flow that the sensor cuts off, in both directions.
    ectopic_beats, missed_beats
        The share of beats that are premature, and that are missing from the beat annotations.

    Examples
    --------
    >>> from apneabench.synthetic import Nuisances, Scenario
    >>> Scenario(nuisances=Nuisances(leak=30)).nuisances.leak
    30.0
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

    Examples
    --------
    >>> from apneabench.synthetic import Artefact
    >>> Artefact("leak", 600, 120, size=40).end
    720.0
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
    """The sampling rate of each channel, in samples per second.

    Attributes
    ----------
    flow
        The rate of every airflow channel, and of the mask pressure.
    belts
        The rate of the thorax belt and the abdomen belt.
    leak, spo2, position, ecg
        The rate of the channel with this name.

    Examples
    --------
    >>> from apneabench.synthetic import Rates, Scenario, generate
    >>> generate(Scenario(hours=0.1, rates=Rates(flow=50))).recording.flow.rate
    50.0
    """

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

    Examples
    --------
    >>> from apneabench.synthetic import Device, Scenario
    >>> Scenario(device=Device(pressure=8, support=4)).device.support
    4.0
    """

    pressure: Annotated[float, Within(2, 30)] | None = None
    support: Annotated[float, Within(0, 15)] | None = 0.0
    compensates_leak: bool = False
    resolution: Annotated[float, Within(0, 20)] = 0.0
    zero_drift: Annotated[float, Within(0, 0.5)] = 0.0


@dataclass(frozen=True, kw_only=True)
class Sensors(Checked):
    """How the sensors change what they measure.

    The models are simple physical estimates, and their values are our own choice. They were not
    fitted to real sensors.

    Attributes
    ----------
    flow
        The sensor that gives the channel ``flow``: ``mask``, ``thermal`` or ``nasal_pressure``.
    thermal_exponent
        The thermal signal is the flow raised to this power. By default it is 0.25 to 0.55.
    thermal_lag
        The time constant of the thermal sensor, in seconds. By default it is 0.4 to 2.
    thermal_drift
        The standard deviation of the thermal sensor's zero, as a share of a breath. Its gain
        drifts four times as much.
    thermal_residue
        The air that breathing efforts push from the mouth onto the thermal sensor in an
        obstructive apnea, as a share of a breath.
    mouth_breathing
        The share of the night in which most air does not pass the nasal cannula.
    turning
        How much a belt's gain changes with posture: the standard deviation of its logarithm.
        The gain of an airflow sensor changes half as much.
    oximeter_averaging
        The seconds over which the oximeter averages. Above 0, its readings also flicker.

    Examples
    --------
    >>> from apneabench.synthetic import Scenario, Sensors
    >>> Scenario(sensors=Sensors(flow="thermal", thermal_lag=1)).sensors.flow
    'thermal'
    """

    flow: Literal["mask", "thermal", "nasal_pressure"] = "mask"
    thermal_exponent: Annotated[float, Within(0.1, 1)] | None = None
    thermal_lag: Annotated[float, Within(0, 10)] | None = None
    thermal_drift: Annotated[float, Within(0, 0.5)] = 0.0
    thermal_residue: Annotated[float, Within(0, 0.5)] = 0.0
    mouth_breathing: Share = 0.0
    turning: Annotated[float, Within(0, 2)] = 0.0
    oximeter_averaging: Annotated[float, Within(0, 30)] = 0.0
