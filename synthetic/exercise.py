"""Breath-by-breath ventilation in an exercise test, with its clean curve as truth."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case, CleanCurve
from apneabench.recordings.errors import InputError
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Breaths
from apneabench.synthetic.randomness import correlated, moments, stream
from apneabench.synthetic.validation import Checked, Within

Minutes = Annotated[float, Within(0, 600)]
LitresAMinute = Annotated[float, Within(3, 250)]
PerMinute = Annotated[float, Within(0, 10)]

# The pace and scatter of breathing follow three real tests. The other values are our own choice.
#: The share of a step in VE that comes within a few seconds, and the time constant of that.
_FAST_SHARE, _FAST_SECONDS = 0.25, 3.0
#: Above this share of the peak work rate, VE rises this many times as steeply.
_THRESHOLD, _STEEPER = 0.6, 2.2
#: Breaths a minute at no ventilation, and for each L/min, as in real tests.
_BASE_RATE, _RATE_PER_LITRE = 11.0, 0.26
#: The relative scatter of breath lengths, and how neighbouring breaths' VE correlates.
_LENGTH_SCATTER, _MEMORY = 0.17, 0.15
#: The factors by which a bad breath is too high (a cough) or too low (a swallow, a leak).
_TOO_HIGH, _TOO_LOW = (1.7, 2.8), (0.2, 0.55)


@dataclass(frozen=True, kw_only=True)
class Exercise(Checked):
    """An exercise test: rest, work that rises to a peak, and recovery.

    Attributes
    ----------
    protocol
        Whether the work rate rises in `steps` equal stages or as a ``ramp``.
    rest_minutes, work_minutes, recovery_minutes
        The length of each phase.
    rest_ve, peak_ve
        The steady ventilation in L/min at rest and at the highest work rate.
    time_constant
        The seconds in which VE follows a change of work by 63%, after a quick first quarter.
    noise
        The breath-to-breath standard deviation, as a share of VE.
    coughs, swallows
        Single breaths that are far too high or too low, per minute.
    clusters, cluster_breaths
        Runs of breaths that are all too high or too low: how many per minute, and how long.
    dropouts, dropout_seconds
        Spans without breaths: how many per minute, and how long.

    Raises
    ------
    InputError
        If a value is outside its range, `peak_ve` is under `rest_ve`, or dropouts would take more
        than half of the test.

    Examples
    --------
    >>> from apneabench.synthetic import Exercise
    >>> Exercise(protocol="ramp", work_minutes=10).seconds  # 3 + 10 + 3 minutes
    960.0
    """

    protocol: Literal["step", "ramp"] = "step"
    steps: Annotated[int, Within(1, 100)] = 4
    rest_minutes: Minutes = 3.0
    work_minutes: Annotated[float, Within(0.5, 600)] = 16.0
    recovery_minutes: Minutes = 3.0
    rest_ve: LitresAMinute = 13.0
    peak_ve: LitresAMinute = 130.0
    time_constant: Annotated[float, Within(1, 300)] = 45.0
    noise: Annotated[float, Within(0, 0.5)] = 0.09
    coughs: PerMinute = 0.4
    swallows: PerMinute = 0.8
    clusters: PerMinute = 0.15
    cluster_breaths: Annotated[int, Within(2, 100)] = 6
    dropouts: PerMinute = 0.1
    dropout_seconds: Annotated[float, Within(1, 600)] = 15.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.peak_ve < self.rest_ve:
            raise InputError(f"peak_ve must be at least rest_ve, which is {self.rest_ve:g}.")
        if self.dropouts * self.dropout_seconds > 30:
            raise InputError(
                "Dropouts would take over half of the test. Lower dropouts or dropout_seconds."
            )

    @property
    def seconds(self) -> float:
        """The length of the test."""
        return 60 * (self.rest_minutes + self.work_minutes + self.recovery_minutes)


def generate_exercise(exercise: Exercise, seed: int = 0, *, name: str = "exercise") -> Case:
    """Generate a test. Each kind of artefact has its own random stream and moves nothing else."""
    times = np.arange(int(exercise.seconds) + 1, dtype=np.float64)
    work, step_times = _work_rate(exercise, times)
    clean = _ventilation(exercise, work)
    breath_times = _breath_times(times, clean, seed)
    factors = _outlier_factors(exercise, breath_times, seed)
    outlier = factors != 1
    scatter = exercise.noise * correlated(stream(seed, "ve noise"), len(breath_times), _MEMORY)
    factors[~outlier] = np.exp(scatter - exercise.noise**2 / 2)[~outlier]
    ve = (np.interp(breath_times, times, clean) * factors).round(3)
    kept = np.ones(len(breath_times), dtype=bool)
    for start in moments(stream(seed, "ve dropouts"), 60 * exercise.dropouts, exercise.seconds):
        kept[1:-1] &= np.abs(breath_times[1:-1] - start) > exercise.dropout_seconds / 2
    truth = CleanCurve(times, clean.round(6), breath_times[outlier & kept], step_times)
    recording = Recording(breaths=Breaths(breath_times[kept], ve[kept]))
    return Case(name, recording, truth, origin="synthetic")


def _work_rate(exercise: Exercise, times: Floats) -> tuple[Floats, Floats]:
    """Return the work rate as a share of its peak, and the times at which it steps."""
    start, length = 60 * exercise.rest_minutes, 60 * exercise.work_minutes
    work, steps = (times - start) / length, np.array([start + length])
    if exercise.protocol == "step":
        steps = np.linspace(start, start + length, exercise.steps + 1)
        work = np.searchsorted(steps[:-1], times, "right") / exercise.steps
    working = (times >= start) & (times < start + length)
    return np.where(working, work, 0.0), steps[(steps > 0) & (steps < times[-1])]


def _ventilation(exercise: Exercise, work: Floats) -> Floats:
    """Follow the work rate, one value a second, with a fast and a slow first-order lag."""
    bend = (_STEEPER - 1) * np.maximum(work - _THRESHOLD, 0)
    demand = (work + bend) / (1 + (_STEEPER - 1) * (1 - _THRESHOLD))
    age = np.arange(min(len(work), int(15 * max(exercise.time_constant, _FAST_SECONDS))))
    still_to_come = _FAST_SHARE * np.exp(-age / _FAST_SECONDS)
    still_to_come += (1 - _FAST_SHARE) * np.exp(-age / exercise.time_constant)
    followed = demand - np.convolve(np.diff(demand, prepend=0), still_to_come)[: len(work)]
    return np.asarray(exercise.rest_ve + (exercise.peak_ve - exercise.rest_ve) * followed)


def _breath_times(times: Floats, clean: Floats, seed: int) -> Floats:
    """Breathe faster as VE rises, and never quite evenly."""
    taken = np.append(0, np.cumsum((_BASE_RATE + _RATE_PER_LITRE * clean[:-1]) / 60))
    scatter = stream(seed, "ve breaths").standard_normal(2 * int(taken[-1]) + 10)
    counts = np.append(0, np.cumsum(np.exp(_LENGTH_SCATTER * scatter)))
    return np.asarray(np.interp(counts[counts <= taken[-1]], taken, times).round(3))


def _outlier_factors(exercise: Exercise, breath_times: Floats, seed: int) -> Floats:
    """Return what each breath's VE is multiplied by: 1 unless it is an outlier."""
    factors = np.ones(len(breath_times))
    for purpose, per_minute, length, ranges in (
        ("coughs", exercise.coughs, 1, [_TOO_HIGH]),
        ("swallows", exercise.swallows, 1, [_TOO_LOW]),
        ("clusters", exercise.clusters, exercise.cluster_breaths, [_TOO_HIGH, _TOO_LOW]),
    ):
        rng = stream(seed, f"ve {purpose}")
        for first in np.searchsorted(breath_times, moments(rng, 60 * per_minute, breath_times[-1])):
            hit = factors[first : first + length]
            hit[:] = rng.uniform(*ranges[rng.integers(len(ranges))], len(hit))
    return factors
